//! A crosswalk from geometry alone: how each source region's area falls among the targets.

use std::collections::BTreeMap;

use geo::MultiPolygon;
use rayon::prelude::*;

use super::area::area;
use super::overlay::Overlay;
use super::polygon_set::PolygonSet;
use super::region_set::RegionSet;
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
    let Some((sources, targets)) = source.polygons().zip(target.polygons()) else {
        return Err(Error::usage(
            "area shares need two layers of polygons; give a layer with `path` in place of `h3`",
        ));
    };
    let source_overlay = Overlay::new(&sources.parts);
    let target_overlay = Overlay::new(&targets.parts);

    let divide_part = |part: usize| {
        let source = sources.parts[part].region;
        let divide = || {
            Ok(Division::of(
                source,
                source_overlay.new_ground(part),
                &target_overlay,
            ))
        };
        contain_panic(Kind::Input, divide)
            .map_err(|error| error.at(format!("region {}", sources.ids[source as usize])))
    };
    let parts = (0..sources.parts.len()).into_par_iter();
    let divisions = parts.map(divide_part).collect::<Result<Vec<_>>>()?;
    Ok(shares(&divisions, sources, targets))
}

/// The areas into which one part of a source falls.
struct Division {
    source: u32,
    /// By target region.
    pieces: Vec<(u32, f64)>,
    outside: f64,
}

impl Division {
    fn of(source: u32, ground: MultiPolygon, targets: &Overlay) -> Division {
        let mut pieces = Vec::new();
        let rest = targets.divide(
            ground,
            |_| true,
            |by, piece| pieces.push((by.region, area(&piece))),
        );
        Division {
            source,
            pieces,
            outside: area(&rest),
        }
    }
}

/// Sorts by the ids.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct RegionPair<'a> {
    source_id: &'a str,
    target_id: &'a str,
    /// Its position among the ids.
    source: usize,
}

fn shares(divisions: &[Division], sources: &PolygonSet, targets: &PolygonSet) -> Vec<AreaShare> {
    // A source's whole is the sum of its pieces, so one that lies in a single target has a share of
    // exactly 1.
    let mut wholes = vec![0.0; sources.ids.len()];
    let mut common = BTreeMap::new();
    for division in divisions {
        let source = division.source as usize;
        for &(target, piece) in &division.pieces {
            let pair = RegionPair {
                source_id: &sources.ids[source],
                target_id: &targets.ids[target as usize],
                source,
            };
            *common.entry(pair).or_insert(0.0) += piece;
            wholes[source] += piece;
        }
        wholes[source] += division.outside;
    }

    let mut rows = Vec::new();
    for (pair, piece) in common {
        if piece > 0.0 {
            rows.push(AreaShare {
                source: pair.source_id.into(),
                target: pair.target_id.into(),
                share: piece / wholes[pair.source],
            });
        }
    }
    rows
}
