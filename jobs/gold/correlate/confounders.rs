//! Finds, for each resolution, the controls and the regions' centres.

use std::collections::BTreeMap;

use super::panels::{AllPanels, GrainAndLevel, TablePanels};
use super::tables::CorrelateInputs;
use crate::analytics::stats::Control;
use crate::base::error::Result;
use crate::base::text::normalise;
use crate::gold::aggregate::ALL;
use crate::run::Run;

/// By region number.
type Centres = Vec<Option<[f64; 2]>>;

pub struct ConfounderPanels<'a> {
    controls: &'a [TablePanels<'a>],
    /// By the level, or the key, whose regions a layer has.
    centres: BTreeMap<&'a str, Centres>,
}

impl<'a> ConfounderPanels<'a> {
    pub fn new(run: &Run, inputs: &'a CorrelateInputs, panels: &'a AllPanels) -> Result<Self> {
        let mut centres = BTreeMap::new();
        for (level, layer) in &inputs.layers {
            for set in run.region_sets(std::slice::from_ref(layer))?.values() {
                let shapes = set.shapes();
                let of_regions = panels.region_names.iter().map(|id| shapes.centre(id));
                centres.insert(level.as_str(), of_regions.collect());
            }
        }
        Ok(ConfounderPanels {
            controls: &panels.controls,
            centres,
        })
    }

    pub fn centres(&self, resolution: Option<&GrainAndLevel>) -> Option<&[Option<[f64; 2]>]> {
        let centres = match resolution {
            Some(resolution) => self.centres.get(normalise(&resolution.level).as_str()),
            // Tables that are joined by a key have a layer for that key alone.
            None => self.centres.values().next(),
        };
        centres.map(Vec::as_slice)
    }

    /// `None` if one of them has nothing at this resolution.
    pub fn controls(&self, resolution: Option<&GrainAndLevel>) -> Option<Vec<Control<'a>>> {
        let mut controls = Vec::new();
        for table in self.controls {
            let find = |wanted: Option<GrainAndLevel>, is_everywhere| {
                Some(Control {
                    panel: &table.by_resolution.get(&wanted)?.panel,
                    is_everywhere,
                })
            };
            let Some(GrainAndLevel { grain, level }) = resolution else {
                controls.push(find(None, false)?);
                continue;
            };
            let at = |grain: &str, level: &str| {
                let [grain, level] = [grain, level].map(String::from);
                Some(GrainAndLevel { grain, level })
            };
            match find(at(grain, level), false).or_else(|| find(at(grain, ALL), true)) {
                Some(control) => controls.push(control),
                // What never changes in a region goes with the region's mean.
                None if table
                    .by_resolution
                    .keys()
                    .flatten()
                    .all(|it| it.grain == ALL)
                    && grain != ALL => {}
                None => return None,
            }
        }
        Some(controls)
    }
}
