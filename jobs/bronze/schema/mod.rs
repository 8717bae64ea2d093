//! Works out the table's next columns and state, and the tasks that will load it. It does no I/O.
//!
//! The columns follow from the files that the table holds, taken by name, so the order of arrival
//! leaves no trace.

mod collisions;
mod layouts;
mod misfits;

use std::collections::{BTreeMap, BTreeSet, HashSet};
use std::sync::Arc;

use arrow::datatypes::SchemaRef;
use chrono::{DateTime, Utc};

use self::collisions::NamesByHeader;
use super::discover::LinksByPath;
use super::load::{ColumnMapping, LoadTask};
use super::plan::{Arrival, Changes};
use super::source_file::Member;
use crate::base::error::{Error, Result};
use crate::base::identity::{FolderColumns, SourceId, folder_columns};
use crate::base::table_name::is_system_column;
use crate::base::text::shown;
use crate::base::values::renames_fields;
use crate::formats::SkippedLines;
use crate::lake::{CORRECTIONS, Layout, Loaded, Source, Sources, TableState};
use crate::pipeline::OnNewColumn;

/// The table as it is, and what is to happen to it.
pub struct SchemaInputs<'a> {
    pub state: &'a TableState,
    pub schema: &'a SchemaRef,
    pub table_exists: bool,
    pub has_foreign_rows: bool,
    pub on_new_column: OnNewColumn,
    pub changes: &'a Changes,
    /// By path, what each file to load holds.
    pub members: &'a BTreeMap<String, Vec<Member>>,
    pub run_id: &'a str,
    pub now: DateTime<Utc>,
}

/// The table as it will be after the commit.
pub struct NextTable {
    pub schema: SchemaRef,
    /// The sources that arrive have no rows yet.
    pub state: TableState,
    pub arrived: BTreeSet<SourceId>,
    pub dropped: BTreeSet<SourceId>,
    /// Whether none of the present rows stay.
    pub replaces_all: bool,
    pub tasks: Vec<LoadTask>,
    pub warnings: Vec<String>,
    pub notes: Vec<String>,
    /// By the name of the source.
    pub skipped_lines: BTreeMap<String, SkippedLines>,
}

impl NextTable {
    /// All that may quote the files, rows apart.
    pub fn quotations(&self) -> impl Iterator<Item = &String> {
        let skipped = self.skipped_lines.values().flat_map(SkippedLines::texts);
        skipped.chain(&self.warnings).chain(&self.notes)
    }

    /// A file with no header would make column names of its first row, and hide nothing of the rest.
    pub fn refuse_unknown_headers(&self) -> Result<()> {
        match misfits::stranger(&self.state, &self.arrived) {
            Some(source) => Err(Error::input(format!(
                "{source} shares no column with the table, which has sensitive ones; if it lacks \
                 its header, add that, or else give it a table of its own"
            ))),
            None => Ok(()),
        }
    }
}

pub fn next_table(inputs: &SchemaInputs) -> Result<NextTable> {
    let dropped = inputs.changes.dropped();
    let replaces_all = inputs
        .state
        .sources
        .keys()
        .all(|name| dropped.contains(name));
    let mut state = state_without(&dropped, inputs);
    state.bronze.has_foreign_rows = inputs.has_foreign_rows && !replaces_all;

    let mut admitted = AdmittedColumns::new(inputs);
    let mut known = collisions::known_names(&inputs.state.bronze.layouts);
    let mut arrived = BTreeSet::new();
    let mut tasks = Vec::new();
    let mut warnings = Vec::new();
    let mut notes = Vec::new();
    let mut skipped_lines = BTreeMap::new();
    for (arrival, member) in arriving_members(inputs) {
        let new = NewSource::admit(arrival, member, &known, &mut admitted)?;
        known.extend(new.layout.colliding.clone());
        warnings.extend(new.warnings());
        notes.extend(new.remarks());
        tasks.extend(new.tasks());
        if !member.skipped.is_empty() {
            skipped_lines.insert(new.mapping.source.to_string(), member.skipped.clone());
        }

        let layout = layouts::intern(&mut state.bronze.layouts, &new.layout);
        let source = new.to_source(layout, inputs);
        let name = new.mapping.source;
        if state.sources.insert(name.clone(), source.into()).is_some() {
            return Err(Error::input(format!(
                "two sources would both be named {name}; rename one"
            )));
        }
        arrived.insert(name);
    }

    note_links(&mut state, &inputs.changes.links);
    layouts::renumber(&mut state)?;
    warnings.extend(misfits::warning(&state, &arrived));
    let schema = next_schema(
        &state.bronze.layouts,
        inputs.table_exists.then_some(inputs.schema),
    );
    notes.extend(layouts::drift_notes(inputs.schema, &schema));

    Ok(NextTable {
        notes,
        skipped_lines,
        schema,
        state,
        arrived,
        dropped,
        replaces_all,
        tasks,
        warnings,
    })
}

fn note_links(state: &mut TableState, links: &LinksByPath) {
    for source in state.sources.values_mut() {
        let known = source.loaded.as_ref();
        if let Some(paths) = known.and_then(|loaded| links.get(loaded.path()))
            && let Some(loaded) = &mut Arc::make_mut(source).loaded
        {
            loaded.links = paths.clone();
        }
    }
}

/// The state with only the sources that stay.
fn state_without(dropped: &BTreeSet<SourceId>, inputs: &SchemaInputs) -> TableState {
    let mut state = TableState {
        fingerprint: inputs.changes.options.clone(),
        sources: inputs.changes.sources.clone(),
        ..inputs.state.clone()
    };
    for name in dropped {
        state.sources.remove(name);
    }

    if state.corrections < CORRECTIONS {
        layouts::keep_as_text(&mut state.bronze.layouts, inputs.schema);
    }
    state
}

/// In order of path.
fn arriving_members<'a>(inputs: &SchemaInputs<'a>) -> Vec<(&'a Arrival, &'a Member)> {
    let mut arriving = Vec::new();
    for (path, arrival) in &inputs.changes.to_load {
        for member in inputs.members.get(path).into_iter().flatten() {
            arriving.push((arrival, member));
        }
    }
    arriving
}

/// Puts sources back into a state, with the `layouts` that they had. Gives the table's columns.
pub fn restore(
    state: &mut TableState,
    sources: Sources,
    old_layouts: &[Layout],
    schema: &SchemaRef,
) -> Result<SchemaRef> {
    for (name, mut source) in sources {
        if let Some(loaded) = &mut Arc::make_mut(&mut source).loaded {
            let layout = old_layouts
                .get(loaded.layout)
                .ok_or_else(|| Error::input("the record of the load is damaged"))?;
            loaded.layout = layouts::intern(&mut state.bronze.layouts, layout);
        }
        state.sources.insert(name, source);
    }
    layouts::renumber(state)?;
    Ok(next_schema(&state.bronze.layouts, Some(schema)))
}

fn next_schema(layouts: &[Layout], present: Option<&SchemaRef>) -> SchemaRef {
    // An emptied table keeps its columns, so that the tables built on it still make sense.
    match present {
        Some(schema) if layouts.iter().all(|layout| layout.columns.is_empty()) => schema.clone(),
        _ => layouts::shared_schema(layouts),
    }
}

/// The columns that the table takes. `on_new_column` says whether a source may add to them.
struct AdmittedColumns {
    names: HashSet<String>,
    on_new_column: OnNewColumn,
    /// The table starts afresh, and its first source has yet to come.
    awaits_first_source: bool,
}

impl AdmittedColumns {
    fn new(inputs: &SchemaInputs) -> AdmittedColumns {
        let names = inputs.schema.fields().iter().map(|field| field.name());
        AdmittedColumns {
            names: names
                .filter(|name| !is_system_column(name))
                .cloned()
                .collect(),
            on_new_column: inputs.on_new_column,
            awaits_first_source: inputs.changes.starts_afresh,
        }
    }

    /// Takes in the columns of a source as far as it may. Gives the rest, which go to `_rescued`.
    fn admit(&mut self, source: &str, layout: &Layout) -> Result<Vec<String>> {
        let columns = layout.columns.iter().map(|(name, _)| name);

        // Whatever the setting, the first source that has columns gives the table those.
        let is_first = self.names.is_empty() || self.awaits_first_source;
        self.awaits_first_source = false;
        if is_first || self.on_new_column == OnNewColumn::Add {
            self.names.extend(columns.cloned());
            return Ok(Vec::new());
        }

        let refused: Vec<String> = columns
            .filter(|name| !self.names.contains(*name))
            .cloned()
            .collect();
        if !refused.is_empty() && self.on_new_column == OnNewColumn::Fail {
            return Err(Error::input(format!(
                "{source} has new columns ({}), and `on_new_column` is `fail`",
                refused.join(", ")
            )));
        }
        Ok(refused)
    }
}

/// One member of a file to load, with its place in the table.
struct NewSource<'a> {
    arrival: &'a Arrival,
    member: &'a Member,
    mapping: ColumnMapping,
    /// Without the columns that are rescued.
    layout: Layout,
}

impl<'a> NewSource<'a> {
    fn admit(
        arrival: &'a Arrival,
        member: &'a Member,
        known: &NamesByHeader,
        admitted: &mut AdmittedColumns,
    ) -> Result<Self> {
        let source = source_name(arrival, member);
        let folders = extra_folder_columns(&source, member);
        let mut columns = member.columns.clone();
        let colliding = collisions::follow_headers(&mut columns, known);
        let mut layout = Layout {
            colliding,
            ..layouts::layout_of(&columns, &folders)
        };

        let rescued = admitted.admit(&source, &layout)?;
        layout.columns.retain(|(name, _)| !rescued.contains(name));

        let columns = columns.into_iter().map(|column| column.name).collect();
        let mapping = ColumnMapping {
            source: source.into(),
            columns,
            folders,
            rescued,
        };
        Ok(NewSource {
            arrival,
            member,
            mapping,
            layout,
        })
    }

    fn warnings(&self) -> Vec<String> {
        let ColumnMapping {
            source, rescued, ..
        } = &self.mapping;

        let mut warnings = Vec::new();
        if !rescued.is_empty() {
            warnings.push(format!(
                "{source}: the values of its new columns ({}) go to _rescued",
                rescued.join(", ")
            ));
        }
        for warning in &self.member.warnings {
            warnings.push(format!("{source}: {warning}"));
        }
        for (column, name) in self.member.columns.iter().zip(&self.mapping.columns) {
            if column.name != *name {
                let header = shown(&column.header);
                warnings.push(format!(
                    "{source}: {header} goes to {name} instead, as in earlier files"
                ));
            }
            if renames_fields(&column.data_type) {
                warnings.push(format!(
                    "{source}: {} has fields whose names differ only in case, which Delta \
                     forbids; the later get _2, _3",
                    column.name
                ));
            }
        }
        warnings
    }

    fn remarks(&self) -> impl Iterator<Item = String> {
        let remarks = self.member.remarks.iter();
        remarks.map(|remark| format!("{}: {remark}", self.mapping.source))
    }

    fn tasks(&self) -> impl Iterator<Item = LoadTask> {
        let parts = self.member.parts.iter();
        parts.map(|part| LoadTask::new(&self.arrival.file, part, &self.mapping))
    }

    /// Its entry in the state, where `layout` is the number of its layout.
    fn to_source(&self, layout: usize, inputs: &SchemaInputs) -> Source {
        let arrival = self.arrival;
        let path = &arrival.file.path;
        let loaded = Loaded {
            file: arrival.name.clone(),
            stamp: arrival.stamp.clone(),
            options: inputs.changes.options.clone(),
            layout,
            guesses: Arc::new(self.member.guesses.clone()),
            edition: arrival.edition,
            moved_to: (*path != arrival.name).then(|| path.clone()),
            links: BTreeSet::new(),
            has_rescued_columns: !self.mapping.rescued.is_empty(),
            awaits_correction: false,
            erased: 0,
            is_restored: false,
        };
        Source {
            revision: inputs.run_id.into(),
            content: arrival.content.clone(),
            rows: 0,
            loaded_at: arrival.loaded_at.unwrap_or(inputs.now),
            loaded: Some(loaded.into()),
            checked: None,
        }
    }
}

/// The `_source_file` of its rows, such as `a.csv` or `a.zip/b.csv#2`.
fn source_name(arrival: &Arrival, member: &Member) -> String {
    let mut name = arrival.name.clone();
    if let Some(path) = &member.path {
        name += &format!("/{path}");
    }
    if arrival.edition > 1 {
        name += &format!("#{}", arrival.edition);
    }
    name
}

/// The `key=value` folders of a source that it has no column of its own for.
fn extra_folder_columns(source: &str, member: &Member) -> FolderColumns {
    let mut folders = folder_columns(source);
    folders.retain(|key, _| member.columns.iter().all(|column| column.name != *key));
    folders
}
