//! Which files that have not changed must be read again.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::holdings::Held;
use crate::base::error::Result;
use crate::base::text::fingerprint;
use crate::base::values::TEXT;
use crate::engine::RegionSets;
use crate::formats::{Format, ReadOptions};
use crate::lake::{CORRECTIONS, Snapshot, Source};
use crate::pipeline::{Bronze, OnNewColumn};
use crate::run::Run;

pub struct Reloads {
    /// A fingerprint of the format options.
    pub options: String,
    is_full_refresh: bool,
    adds_columns: bool,
    /// The sources that an earlier release may have stored wrongly.
    outdated: BTreeSet<String>,
}

impl Reloads {
    pub fn new(
        run: &Run,
        table: &Arc<Snapshot>,
        bronze: &Bronze,
        options: &ReadOptions,
    ) -> Result<Reloads> {
        let is_outdated = table.exists() && table.state.corrections < CORRECTIONS;
        Ok(Reloads {
            options: options_fingerprint(options),
            is_full_refresh: run.options.full_refresh,
            adds_columns: bronze.on_new_column == OnNewColumn::Add,
            outdated: if is_outdated {
                outdated_sources(run, table)?
            } else {
                BTreeSet::new()
            },
        })
    }

    /// Its rows cannot stay as they are, so without its file they are lost.
    pub fn is_required(&self, held: &Held) -> bool {
        self.is_full_refresh || held.loaded.options != self.options
    }

    /// Why its rows would be better for a reload. Without its file, they stay.
    pub fn benefit(&self, held: &Held) -> Option<&'static str> {
        if self.outdated.contains(held.name) {
            Some("this release corrects how such files are stored")
        } else if self.adds_columns && held.loaded.has_rescued_columns {
            Some("`on_new_column` now adds the columns that went to _rescued")
        } else {
            None
        }
    }

    pub fn is_wanted(&self, held: &Held) -> bool {
        self.is_required(held) || self.benefit(held).is_some()
    }
}

/// Text was stored rightly. Release 0.1 did not record which files had columns rescued, so those are looked up.
fn outdated_sources(run: &Run, table: &Arc<Snapshot>) -> Result<BTreeSet<String>> {
    let is_typed = |source: &Source| {
        let format = source
            .loaded
            .as_ref()
            .and_then(|loaded| loaded.guesses.get("format"));
        let mut types = table
            .state
            .layout_of(source)
            .into_iter()
            .flat_map(|layout| &layout.columns);
        format.is_some_and(|format| format == Format::Parquet.name())
            || types.any(|(_, stored)| stored.0 != TEXT && !stored.0.is_null())
    };
    let typed = table
        .state
        .sources
        .iter()
        .filter(|(_, source)| is_typed(source))
        .map(|(name, _)| name.clone());
    if run.options.full_refresh {
        return Ok(typed.collect());
    }

    let session = run.session([table], Vec::new(), &RegionSets::new())?;
    let rescued = session.texts(&format!(
        r#"select distinct _source_file from {} where not starts_with(_rescued, '{{"_raw"')"#,
        table.name.sql()
    ))?;
    Ok(typed
        .chain(rescued.concat().into_iter().flatten())
        .collect())
}

/// This is stored in lakes. Limits and unset options are left out, so that neither they nor the options of later
/// releases cause a reload.
pub fn options_fingerprint(options: &ReadOptions) -> String {
    use serde_json::{Value, json};

    let ReadOptions {
        format,
        delimiter,
        encoding,
        skip_rows,
        header,
        names,
        sheet,
        layout,
        limits: _,
    } = options;
    let fields = layout
        .iter()
        .map(|field| json!({"name": field.name, "start": field.start, "length": field.length}));
    let mut set = vec![
        ("delimiter", json!(delimiter)),
        ("encoding", json!(encoding)),
        ("format", json!(format.map(Format::name))),
        ("header", json!(header)),
        ("layout", fields.collect::<Value>()),
        ("names", json!(names)),
        ("sheet", json!(sheet)),
        ("skip_rows", json!(skip_rows)),
    ];
    set.retain(|(_, value)| !value.is_null() && *value != json!([]));
    fingerprint(&set)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_shape_that_lakes_store_is_pinned() {
        let options = ReadOptions {
            format: Some(Format::Csv),
            delimiter: Some(';'),
            ..ReadOptions::default()
        };
        let json = br#"[["delimiter",";"],["format","csv"]]"#;
        assert_eq!(
            options_fingerprint(&options),
            blake3::hash(json).to_hex()[..32]
        );
    }
}
