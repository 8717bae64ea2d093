//! `fixes`: corrections to input rows, from sheets that people keep.
//!
//! Invariant: the input is never edited. Every pass applies the fixes as it reads, and a source's
//! revision takes in a digest of its fixes. So a fix that comes or goes redoes just that source.

mod apply;
mod fix;
mod record;
mod resolve;
mod sheet;
mod was;

use std::collections::BTreeMap;
use std::sync::Arc;

pub use self::apply::{FixResults, apply, raw_at, value_at};
pub use self::fix::{Fix, Replacement};
pub use self::resolve::FixTargets;
use self::sheet::SheetLine;
pub use self::sheet::{NULL, REQUIRED, sheet_lines};
pub use self::was::salted_digest;
use crate::base::error::Result;
use crate::base::identity::SourceId;
use crate::base::location::Location;
use crate::base::table_name::Layer;
use crate::base::text::fingerprint;
use crate::lake::Erasures;
use crate::pipeline::{Silver, TableSpec};
use crate::run::Run;
use crate::storage::{self, PathPattern};

/// Those of one table.
#[derive(Default)]
pub struct Fixes {
    /// In order of row.
    pub by_source: BTreeMap<SourceId, Arc<Vec<Fix>>>,
    /// For the lines that are left out before any row is read.
    warnings: Vec<String>,
}

impl Fixes {
    pub fn read(
        run: &Run,
        spec: &TableSpec,
        silver: &Silver,
        targets: &FixTargets,
    ) -> Result<Fixes> {
        let mut lines = Vec::new();
        for (name, bytes) in sheets(run, silver)? {
            lines.extend(sheet_lines(&name, &bytes)?);
        }
        if lines.is_empty() {
            return Ok(Fixes::default());
        }

        let erasures = erasures_upstream(run, spec)?;
        let holds_erased = |line: &mut SheetLine| {
            line.value
                .as_ref()
                .is_some_and(|value| erasures.forbid(&line.column, value))
        };
        let barred = lines.extract_if(.., holds_erased);
        let mut warnings: Vec<String> = barred
            .map(|line| {
                format!(
                    "{} is not applied, as its value has been erased; remove it",
                    line.place
                )
            })
            .collect();

        let resolved = resolve::resolve(lines, targets)?;
        warnings.extend(resolved.warnings);
        let by_source = resolved.by_source.into_iter();
        Ok(Fixes {
            by_source: by_source
                .map(|(source, fixes)| (source, Arc::new(fixes)))
                .collect(),
            warnings,
        })
    }

    pub fn digest_of(&self, source: &SourceId) -> Option<String> {
        self.by_source.get(source).map(fingerprint)
    }

    /// `None` when there are none.
    pub fn digest(&self) -> Option<String> {
        (!self.by_source.is_empty()).then(|| fingerprint(&self.by_source))
    }

    pub fn all(&self) -> impl Iterator<Item = &Fix> {
        self.by_source.values().flat_map(|fixes| fixes.iter())
    }
}

/// The name and content of each of a table's sheets. A path that matches none has no fixes.
pub fn sheets(run: &Run, silver: &Silver) -> Result<BTreeMap<String, bytes::Bytes>> {
    let beside = run.pipeline.file.parent();
    let mut sheets = BTreeMap::new();
    for path in &silver.fixes {
        for file in files_at(path, &beside)? {
            if let Some(bytes) = storage::read(&file)? {
                sheets.insert(file.relative_to(&beside), bytes);
            }
        }
    }
    Ok(sheets)
}

fn files_at(path: &Location, beside: &Location) -> Result<Vec<Location>> {
    if storage::stat(path)?.is_some() {
        return Ok(vec![path.clone()]);
    }
    let pattern = PathPattern::new(path, beside)?;
    let mut files = Vec::new();
    for entry in storage::list(&pattern.folder, &|relative| pattern.may_reach(relative))? {
        let relative = entry.location.relative_to(&pattern.folder);
        let is_sheet = !pattern.takes_any_extension() || relative.to_lowercase().ends_with(".csv");
        if is_sheet && pattern.may_reach(&relative) && pattern.matches(&relative) {
            files.push(entry.location);
        }
    }
    Ok(files)
}

fn erasures_upstream(run: &Run, spec: &TableSpec) -> Result<Erasures> {
    let mut erasures = Erasures::default();
    let tables = run.pipeline.tables.iter().map(|table| &table.name);
    for name in tables.filter(|name| name.layer == Layer::Bronze) {
        let downstream = run.pipeline.downstream_of(std::slice::from_ref(name));
        if downstream.iter().any(|table| table.name == spec.name) {
            erasures.extend(Erasures::of(&*run.lake.last_seen(name)?)?);
        }
    }
    Ok(erasures)
}
