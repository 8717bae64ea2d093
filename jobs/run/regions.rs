//! The pipeline's region sets, read when first needed.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::sync::Arc;

use bytes::Bytes;

use super::Run;
use crate::analytics::spatial::{Overlap, RegionSet, RegionSetOptions};
use crate::base::error::{Error, Result};
use crate::base::location::Location;
use crate::base::text::fingerprint;
use crate::engine::{RegionSets, Traits};
use crate::lake::TableState;
use crate::pipeline::Region;
use crate::storage;

#[derive(Default)]
pub struct RegionCache(RefCell<RegionSets>);

impl Run {
    /// The names of those that some SQL may pass to `locate`.
    pub fn region_sets_used_by(&self, traits: &Traits) -> Vec<String> {
        let names = self.pipeline.regions.keys();
        names
            .filter(|name| traits.may_use_region_set(name))
            .cloned()
            .collect()
    }

    /// A stand-in for each, which is enough to plan with.
    pub fn placeholder_region_sets(&self) -> Result<RegionSets> {
        let mut sets = RegionSets::new();
        for name in self.pipeline.regions.keys() {
            sets.insert(name.clone(), Arc::new(RegionSet::h3(0)?));
        }
        Ok(sets)
    }

    pub fn region_sets(&self, names: &[String]) -> Result<RegionSets> {
        let mut cache = self.regions.0.borrow_mut();
        let mut sets = RegionSets::new();
        for name in names {
            if !cache.contains_key(name) {
                cache.insert(name.clone(), Arc::new(self.load_region_set(name)?));
            }
            sets.insert(name.clone(), cache[name].clone());
        }
        Ok(sets)
    }

    /// Each changes when its set's files or settings do.
    pub fn region_set_digests(&self, names: &[String]) -> Result<BTreeMap<String, String>> {
        let mut digests = BTreeMap::new();
        for name in names {
            let digest = match self.region(name)? {
                Region::H3(resolution) => format!("h3 {resolution}"),
                Region::File { path, options } => digest_of_files(path, options)?,
            };
            digests.insert(name.clone(), digest);
        }
        Ok(digests)
    }

    /// The region sets that are no longer what the table was built with, or cannot be read.
    pub fn changed_region_sets<'a>(&self, state: &'a TableState) -> Vec<&'a String> {
        let mut changed = Vec::new();
        for (name, built_with) in &state.regions {
            let digests = self.region_set_digests(std::slice::from_ref(name));
            if !digests.is_ok_and(|digests| digests.get(name) == Some(built_with)) {
                changed.push(name);
            }
        }
        changed
    }

    fn region(&self, name: &str) -> Result<&Region> {
        let region = self.pipeline.regions.get(name);
        region.ok_or_else(|| Error::bug(format!("no region layer {name}")))
    }

    fn load_region_set(&self, name: &str) -> Result<RegionSet> {
        let set = match self.region(name)? {
            Region::H3(resolution) => RegionSet::h3(*resolution)?,
            Region::File { path, options } => {
                let sidecar = |extension: &str| read_sidecar(path, extension);
                RegionSet::read(&path.file_name(), &read(path)?, &sidecar, options)
                    .map_err(|error| error.at(path))?
            }
        };
        for warning in set.warnings() {
            tracing::warn!("region layer {name}: {warning}");
        }
        Ok(set)
    }
}

/// This is part of tables' fingerprints, so its shape must not change.
fn digest_of_files(path: &Location, options: &RegionSetOptions) -> Result<String> {
    let hash = |bytes: &[u8]| blake3::hash(bytes).to_string();
    let mut files = vec![Some(hash(&read(path)?))];
    for extension in ["dbf", "prj", "cpg"] {
        files.push(read_sidecar(path, extension)?.as_deref().map(hash));
    }
    for (key, value) in [("crs", &options.crs), ("layer", &options.layer)] {
        files.extend(value.as_ref().map(|value| Some(format!("{key} {value}"))));
    }
    let prefers_smallest = options.overlap == Overlap::Smallest;
    Ok(fingerprint(&(&options.id, prefers_smallest, files)))
}

fn read(path: &Location) -> Result<Bytes> {
    storage::read(path)?.ok_or_else(|| storage::missing(path))
}

/// The file beside a shapefile, with the extension in either case.
fn read_sidecar(path: &Location, extension: &str) -> Result<Option<Vec<u8>>> {
    let name = path.file_name();
    let stem = match name.rsplit_once('.') {
        Some((stem, own)) if own.eq_ignore_ascii_case("shp") => stem,
        _ => return Ok(None),
    };
    for extension in [extension.to_lowercase(), extension.to_uppercase()] {
        let sidecar = path.parent().join(&format!("{stem}.{extension}"));
        if let Some(bytes) = storage::read(&sidecar)? {
            return Ok(Some(bytes.into()));
        }
    }
    Ok(None)
}
