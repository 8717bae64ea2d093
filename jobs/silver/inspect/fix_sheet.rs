//! A sheet of fixes to fill in: a line for each value that is to blame for a reject.

use std::collections::{BTreeMap, BTreeSet};

use indexmap::IndexMap;

use crate::base::error::{Error, Result};
use crate::base::identity::SourceId;
use crate::base::render::csv_line;
use crate::base::table_name::{SOURCE_ITEM, SOURCE_TABLE};
use crate::engine::Session;
use crate::lake::Snapshot;
use crate::pipeline::{Silver, TableSpec};
use crate::run::Run;
use crate::silver::compile::compile;
use crate::silver::execute::{Offence, Passes, Rejection, Rejections};
use crate::silver::fixes::{NULL, REQUIRED, salted_digest};
use crate::silver::input::SilverInput;

pub struct FixSheet {
    pub text: String,
    pub lines: u64,
    /// The values that are left out, as a sheet has a fix for them already.
    pub fixed_already: u64,
}

/// `session` has `rejects` as `_rejects`, and `chosen` is the SQL that follows that in a query.
pub fn fix_sheet(
    run: &Run,
    (spec, silver): (&TableSpec, &Silver),
    rejects: &Snapshot,
    session: &Session,
    chosen: &str,
) -> Result<FixSheet> {
    if silver.from.is_query() {
        return Err(Error::usage(format!(
            "{} reads a query, and takes no fixes; give them to a table that the query reads",
            spec.name
        )));
    }
    let view = run.look_at(spec)?;
    let input = SilverInput::open(run, spec, silver, &view.inputs)?;
    let mut passes = Passes::open(run, &view, silver, &input)?;
    let program = compile(run, &view, silver, &mut passes)?.program;

    let mut sheet = SheetWriter::new(&input);
    for (source, rejections) in rejections_by_source(rejects, session, chosen)? {
        let rows = rejections.keys().map(|(row, _)| *row).collect();
        let mut offences = Vec::new();
        passes.inspect(&program, &source, &rows, &mut |inspected| {
            offences.extend(inspected.offences(&rejections)?);
            Ok(())
        })?;
        sheet.add(&source, offences);
    }
    Ok(sheet.sheet)
}

fn rejections_by_source(
    rejects: &Snapshot,
    session: &Session,
    chosen: &str,
) -> Result<BTreeMap<SourceId, Rejections>> {
    let [table, item] = [SOURCE_TABLE, SOURCE_ITEM]
        .map(|name| rejects.schema.index_of(name).map_or("null", |_| name));
    let sql = format!(
        "select {table} as _table, _source_file, _source_row, {item} as _item, _rules, _reason
         from (select * from _rejects {chosen})"
    );

    let mut by_source: BTreeMap<SourceId, Rejections> = BTreeMap::new();
    for cells in session.texts(&sql)? {
        if let [table, file, Some(row), item, Some(rules), reason] = &cells[..] {
            let rejection = Rejection {
                rules: serde_json::from_str(rules)?,
                reason: reason.clone().unwrap_or_default(),
            };
            let source = SourceId::new(table.as_deref(), file.as_deref());
            let row = row.parse().map_err(Error::bug)?;
            by_source
                .entry(source)
                .or_default()
                .insert((row, item.clone()), rejection);
        }
    }
    Ok(by_source)
}

struct SheetWriter<'a> {
    input: &'a SilverInput,
    /// Whether the input has `_source_table`, and `_source_item`.
    has_place: [bool; 2],
    sheet: FixSheet,
}

impl<'a> SheetWriter<'a> {
    fn new(input: &'a SilverInput) -> Self {
        let mut writer = SheetWriter {
            input,
            has_place: [SOURCE_TABLE, SOURCE_ITEM].map(|name| input.schema.index_of(name).is_ok()),
            sheet: FixSheet {
                text: String::new(),
                lines: 0,
                fixed_already: 0,
            },
        };
        let header = [&REQUIRED[..], &["by", "why", "rule", "reason"]].concat();
        writer.write(
            header.into_iter().map(Some).collect(),
            [Some("source_table"), Some("source_item")],
        );
        writer
    }

    fn add(&mut self, source: &SourceId, offences: Vec<Offence>) {
        let fixes = self
            .input
            .fixes
            .iter()
            .filter_map(|fixes| fixes.by_source.get(source));
        let fixes = fixes.flat_map(|fixes| fixes.iter());
        let is_fixed: BTreeSet<_> = fixes
            .map(|fix| {
                (
                    fix.row as i64,
                    fix.item
                        .as_ref()
                        .map(|item| serde_json::json!(item).to_string()),
                    fix.column(),
                )
            })
            .collect();

        // Several items or rules may blame one value.
        let mut distinct = IndexMap::new();
        for offence in offences {
            distinct
                .entry((offence.row, offence.item.clone(), offence.column.clone()))
                .or_insert(offence);
        }
        distinct.sort_by(|one, _, other, _| one.0.cmp(&other.0));
        for (key, offence) in &distinct {
            if is_fixed.contains(key) {
                self.sheet.fixed_already += 1;
            } else {
                self.add_line(source, offence);
            }
        }
    }

    fn add_line(&mut self, source: &SourceId, offence: &Offence) {
        let was = match &offence.was {
            Some(value) if offence.is_sensitive => salted_digest(value),
            Some(value) => value.clone(),
            None => NULL.into(),
        };
        let row = offence.row.to_string();
        let to_fill = [None; 3];
        let given = [source.file_name(), &row, &offence.column, &was].map(Some);
        let why = [offence.rule.as_str(), &offence.reason].map(Some);
        self.write(
            [&given[..], &to_fill, &why].concat(),
            [source.table(), offence.item.as_deref()],
        );
        self.sheet.lines += 1;
    }

    fn write<'c>(&mut self, mut cells: Vec<Option<&'c str>>, place: [Option<&'c str>; 2]) {
        let place = place.into_iter().zip(self.has_place);
        cells.extend(
            place
                .filter(|(_, is_needed)| *is_needed)
                .map(|(cell, _)| cell),
        );
        self.sheet.text += &csv_line(cells.into_iter(), false);
    }
}
