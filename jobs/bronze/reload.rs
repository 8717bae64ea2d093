//! Which files that have not changed must be read again.

use std::collections::BTreeSet;

use serde_json::{Value, json};

use super::holdings::{HeldSource, names_of};
use crate::base::identity::SourceId;
use crate::base::text::fingerprint;
use crate::formats::{Format, ReadOptions};

pub struct Reloads {
    /// A fingerprint of the format options.
    pub options: String,
    pub is_full_refresh: bool,
    /// By `--reload`.
    pub named: Vec<String>,
    /// Whether `on_new_column` is `add`.
    pub adds_columns: bool,
    /// The sources that an earlier release may have stored wrongly.
    pub outdated: BTreeSet<SourceId>,
}

impl Reloads {
    /// Its rows cannot stay as they are, so without its file they are lost.
    pub fn is_required(&self, held: &HeldSource) -> bool {
        self.is_full_refresh || self.is_named(held) || held.loaded.options != self.options
    }

    pub fn asks_only_for_path(&self, held: &HeldSource) -> bool {
        self.named.iter().any(|given| given == held.path())
            && !self.is_full_refresh
            && held.loaded.options == self.options
    }

    pub fn is_named(&self, held: &HeldSource) -> bool {
        names_of(held.name, held.source).any(|name| self.named.iter().any(|given| given == name))
    }

    /// Why its rows would be better for a reload. Without its file, they stay.
    pub fn benefit(&self, held: &HeldSource) -> Option<&'static str> {
        if self.outdated.contains(held.name) || held.loaded.awaits_correction {
            Some("this release corrects how such files are stored")
        } else if self.adds_columns && held.loaded.has_rescued_columns {
            Some("`on_new_column` now adds the columns that went to _rescued")
        } else {
            None
        }
    }

    pub fn is_wanted(&self, held: &HeldSource) -> bool {
        self.is_required(held) || self.benefit(held).is_some()
    }
}

/// This is stored in lakes. Limits and unset options are left out, so that neither they nor the
/// options of later releases cause a reload.
pub fn options_fingerprint(options: &ReadOptions) -> String {
    let ReadOptions {
        format,
        delimiter,
        encoding,
        skip_rows,
        header,
        names,
        sheet,
        keep_zeros,
        layout,
        quote,
        escape,
        comment,
        pads_short_rows,
        row_names,
        header_rows,
        skip_after_header,
        skip_footer,
        records,
        is_exploring: _,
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
        ("quote", json!(quote.map(|mark| mark.unwrap_or(0)))),
        ("escape", json!(escape)),
        ("comment", json!(comment)),
        ("short_rows", json!(pads_short_rows.filter(|pads| *pads))),
        ("row_names", json!(row_names)),
        ("header_rows", json!(header_rows)),
        ("skip_after_header", json!(skip_after_header)),
        ("skip_footer", json!(skip_footer)),
        ("records", json!(records)),
        ("keep_zeros", json!(keep_zeros.filter(|keeps| *keeps))),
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
            delimiter: Some(";".into()),
            ..ReadOptions::default()
        };
        let json = br#"[["delimiter",";"],["format","csv"]]"#;
        assert_eq!(
            options_fingerprint(&options),
            blake3::hash(json).to_hex()[..32]
        );
    }
}
