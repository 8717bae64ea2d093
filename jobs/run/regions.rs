//! Region layers, read when first needed.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::sync::Arc;

use super::Run;
use crate::analytics::spatial::{Overlap, RegionSet};
use crate::base::error::{Error, Result};
use crate::base::location::Location;
use crate::base::text::fingerprint;
use crate::engine::{RegionSets, Traits};
use crate::pipeline::Region;
use crate::storage;

#[derive(Default)]
pub struct Regions(RefCell<RegionSets>);

/// The file beside a shapefile, with the extension in either case.
fn sibling(path: &Location, extension: &str) -> Result<Option<Vec<u8>>> {
    let name = path.file_name();
    let Some((stem, _)) = name
        .rsplit_once('.')
        .filter(|(_, own)| own.eq_ignore_ascii_case("shp"))
    else {
        return Ok(None);
    };
    let mut spellings = [extension.to_lowercase(), extension.to_uppercase()].into_iter();
    spellings
        .find_map(|extension| {
            storage::read(&path.parent().join(&format!("{stem}.{extension}"))).transpose()
        })
        .transpose()
        .map(|bytes| bytes.map(Vec::from))
}

fn read(path: &Location) -> Result<bytes::Bytes> {
    storage::read(path)?.ok_or_else(|| storage::missing(path))
}

impl Run {
    /// The layers that some SQL may pass to `locate`.
    pub fn region_sets_used_by(&self, traits: &Traits) -> Vec<String> {
        self.pipeline
            .regions
            .keys()
            .filter(|name| traits.may_use_layer(name))
            .cloned()
            .collect()
    }

    /// Stand-ins for every layer, which are enough to plan with.
    pub fn placeholder_region_sets(&self) -> Result<RegionSets> {
        self.pipeline
            .regions
            .keys()
            .map(|name| Ok((name.clone(), Arc::new(RegionSet::h3(0)?))))
            .collect()
    }

    fn region(&self, name: &str) -> Result<&Region> {
        self.pipeline
            .regions
            .get(name)
            .ok_or_else(|| Error::bug(format!("no region layer {name}")))
    }

    /// Changes when a layer's files or settings do.
    pub fn region_set_digests(&self, names: &[String]) -> Result<BTreeMap<String, String>> {
        let digest = |name: &String| match self.region(name)? {
            Region::H3(resolution) => Ok(format!("h3 {resolution}")),
            Region::File { path, options } => {
                let files = [
                    Some(read(path)?.into()),
                    sibling(path, "dbf")?,
                    sibling(path, "prj")?,
                    sibling(path, "cpg")?,
                ];
                Ok::<_, Error>(fingerprint(&(
                    &options.id,
                    options.overlap == Overlap::Smallest,
                    files.map(|bytes| bytes.map(|bytes| blake3::hash(&bytes).to_string())),
                )))
            }
        };
        names
            .iter()
            .map(|name| Ok((name.clone(), digest(name)?)))
            .collect()
    }

    pub fn region_sets(&self, names: &[String]) -> Result<RegionSets> {
        let mut loaded = self.regions.0.borrow_mut();
        for name in names {
            if loaded.contains_key(name) {
                continue;
            }
            let layer = match self.region(name)? {
                Region::H3(resolution) => RegionSet::h3(*resolution)?,
                Region::File { path, options } => RegionSet::read(
                    &path.file_name(),
                    &read(path)?,
                    &|extension| sibling(path, extension),
                    options,
                )
                .map_err(|error| error.at(path))?,
            };
            layer
                .warnings()
                .iter()
                .for_each(|warning| tracing::warn!("region layer {name}: {warning}"));
            loaded.insert(name.clone(), Arc::new(layer));
        }
        Ok(loaded
            .iter()
            .filter(|(name, _)| names.contains(name))
            .map(|(name, layer)| (name.clone(), layer.clone()))
            .collect())
    }
}
