//! A crosswalk from geometry alone: how each source region's area falls among the targets.

use std::collections::BTreeMap;

use rayon::prelude::*;

use super::area::area;
use super::overlay::Overlay;
use super::regions::Regions;
use super::{RegionSet, Tiling};
use crate::base::error::{Error, Kind, Result, contain_panic};

#[derive(Debug, Clone, PartialEq)]
pub struct AreaShare {
    pub source: String,
    pub target: String,
    /// The share of the source's area that lies in the target.
    pub share: f64,
}

/// One row for each source and target with ground in common, sorted by their ids.
pub fn area_shares(source: &RegionSet, target: &RegionSet) -> Result<Vec<AreaShare>> {
    let (Tiling::Polygons(sources), Tiling::Polygons(targets)) = (&source.0, &target.0) else {
        return Err(Error::usage(
            "area shares need two layers of polygons; give a layer with `path` in place of `h3`",
        ));
    };
    let (source_overlay, target_overlay) =
        (Overlay::new(&sources.parts), Overlay::new(&targets.parts));
    let divisions = (0..sources.parts.len()).into_par_iter().map(|part| {
        contain_panic(Kind::Input, || {
            let mut pieces = Vec::new();
            let ground = source_overlay.new_ground(part);
            let rest = target_overlay.divide(
                ground,
                |_| true,
                |by, piece| pieces.push((by.region, area(&piece))),
            );
            Ok(Division {
                source: sources.parts[part].region,
                pieces,
                outside: area(&rest),
            })
        })
        .map_err(|error| {
            error.at(format!(
                "region {}",
                sources.ids[sources.parts[part].region as usize]
            ))
        })
    });
    Ok(shares(
        &divisions.collect::<Result<Vec<_>>>()?,
        sources,
        targets,
    ))
}

/// The areas into which one part of a source falls.
struct Division {
    source: u32,
    /// By target region.
    pieces: Vec<(u32, f64)>,
    outside: f64,
}

fn shares(divisions: &[Division], sources: &Regions, targets: &Regions) -> Vec<AreaShare> {
    // A source's whole is the sum of its pieces, so one that lies in a single target has a share of exactly 1.
    let mut wholes = vec![0.0; sources.ids.len()];
    let mut common = BTreeMap::new();
    for division in divisions {
        let source = division.source as usize;
        for &(target, piece) in &division.pieces {
            *common
                .entry((&sources.ids[source], &targets.ids[target as usize], source))
                .or_insert(0.0) += piece;
            wholes[source] += piece;
        }
        wholes[source] += division.outside;
    }
    let rows = common.into_iter().filter(|&(_, piece)| piece > 0.0).map(
        |((source, target, position), piece)| AreaShare {
            source: source.clone(),
            target: target.clone(),
            share: piece / wholes[position],
        },
    );
    rows.collect()
}
