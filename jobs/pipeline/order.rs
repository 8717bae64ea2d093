//! Checks the names by which tables read each other, and puts the tables in running order.

use std::collections::BTreeSet;

use super::spec::{DeclaredTable, Job, TableSpec};
use crate::base::table_name::{Layer, TableName};
use crate::base::text::{nearest, unknown};
use crate::base::yaml::Problems;

pub fn by_dependency(tables: Vec<DeclaredTable>, problems: &Problems) -> Vec<TableSpec> {
    let readable = ReadableTables::of(&tables);
    let mut waiting: Vec<TableSpec> = tables
        .into_iter()
        .map(|table| with_inputs(table, &readable, problems))
        .collect();

    let mut ordered = Vec::new();
    while !waiting.is_empty() {
        let mut spec = match next_ready(&waiting, &ordered) {
            Some(position) => waiting.remove(position),
            None => {
                let spec = waiting.remove(position_in_circle(&waiting));
                refuse_circular(spec, problems)
            }
        };
        spec.reads_audit = reads_audit(&spec, &ordered);
        spec.follows_query = follows_query(&spec, &ordered);
        note_sensitive(&mut spec, &ordered);
        ordered.push(spec);
    }
    ordered
}

struct ReadableTables {
    /// The declared bronze and silver tables.
    by_silver: BTreeSet<TableName>,
    /// Every declared table, their side tables, and the audit.
    by_gold: BTreeSet<TableName>,
}

impl ReadableTables {
    fn of(tables: &[DeclaredTable]) -> ReadableTables {
        let mut by_silver = BTreeSet::new();
        let mut by_gold =
            BTreeSet::from(["runs", "rule_results"].map(|name| Layer::Audit.table(name)));
        for DeclaredTable { spec, .. } in tables {
            by_gold.insert(spec.name.clone());
            if spec.has_side_table() {
                by_gold.insert(spec.name.side_table());
            }
            if spec.name.layer != Layer::Gold {
                by_silver.insert(spec.name.clone());
            }
        }
        ReadableTables { by_silver, by_gold }
    }

    /// The table that `text` means in the settings of `table`, or what is wrong with it.
    fn resolve(&self, text: &str, table: &TableName) -> Result<TableName, String> {
        let readable = if table.layer == Layer::Gold {
            &self.by_gold
        } else {
            &self.by_silver
        };
        match TableName::parse(text) {
            Some(name) if readable.contains(&name) => Ok(name),
            Some(name) if self.by_gold.contains(&name) => Err(format!(
                "silver reads only declared bronze and silver tables, not {name}"
            )),
            _ => Err(unknown_table(
                text,
                readable.iter().filter(|name| *name != table),
            )),
        }
    }
}

fn with_inputs(table: DeclaredTable, readable: &ReadableTables, problems: &Problems) -> TableSpec {
    let mut spec = table.spec;
    for mention in table.mentions.names {
        match readable.resolve(&mention.value, &spec.name) {
            Ok(name) => spec.inputs.push(name),
            Err(problem) => {
                problems.add(&mention.place, problem);
                spec.job = Job::Broken;
            }
        }
    }

    spec.inputs.sort();
    spec.inputs.dedup();
    spec
}

/// The position of the first table that waits for no other. A table over the audit goes as late as
/// it can, so that it sees what the run did to the others.
fn next_ready(waiting: &[TableSpec], ordered: &[TableSpec]) -> Option<usize> {
    (0..waiting.len())
        .filter(|&position| awaited(&waiting[position], waiting).is_none())
        .min_by_key(|&position| reads_audit(&waiting[position], ordered))
}

/// The position of the first table among `waiting` that `spec` reads.
fn awaited(spec: &TableSpec, waiting: &[TableSpec]) -> Option<usize> {
    waiting
        .iter()
        .position(|other| spec.inputs.iter().any(|input| input.owner() == other.name))
}

/// When every table waits for another, following what each waits for must end inside a circle.
fn position_in_circle(waiting: &[TableSpec]) -> usize {
    let mut position = 0;
    for _ in 0..waiting.len() {
        position = awaited(&waiting[position], waiting).unwrap_or(position);
    }
    position
}

fn refuse_circular(mut spec: TableSpec, problems: &Problems) -> TableSpec {
    let inputs: Vec<String> = spec.inputs.iter().map(TableName::to_string).collect();
    let problem = format!(
        "{} depends on itself, through one of {}",
        spec.name,
        inputs.join(", ")
    );
    problems.add(&spec.place, problem);
    spec.job = Job::Broken;
    spec
}

fn reads_audit(spec: &TableSpec, earlier: &[TableSpec]) -> bool {
    spec.inputs
        .iter()
        .any(|input| comes_from_audit(input, earlier))
}

fn comes_from_audit(table: &TableName, earlier: &[TableSpec]) -> bool {
    table.layer == Layer::Audit
        || earlier
            .iter()
            .any(|spec| spec.reads_audit && spec.name == table.owner())
}

fn follows_query(spec: &TableSpec, earlier: &[TableSpec]) -> bool {
    let Job::Silver(silver) = &spec.job else {
        return false;
    };
    let passes_it_on =
        |input: &TableSpec| input.follows_query && silver.from.tables().contains(&input.name);
    silver.from.is_query() || earlier.iter().any(passes_it_on)
}

/// The marks upstream count as a table's own settings, so that it is rebuilt when they change.
fn note_sensitive(spec: &mut TableSpec, earlier: &[TableSpec]) {
    let mut marks = serde_json::Map::new();
    if let Job::Bronze(bronze) = &spec.job
        && !bronze.sensitive.is_empty()
    {
        let names = bronze.sensitive.iter().map(|name| name.value.as_str());
        marks.insert(spec.name.to_string(), names.collect());
    }
    for upstream in earlier {
        let is_read = spec.inputs.iter().any(|name| name.owner() == upstream.name);
        if is_read && let Some(inherited) = upstream.settings["sensitive"].as_object() {
            marks.extend(inherited.clone());
        }
    }

    spec.follows_sensitive = !marks.is_empty();
    if spec.follows_sensitive {
        marks.sort_keys();
        spec.settings["sensitive"] = marks.into();
    }
}

/// The nearest name is sought without the layer too, as that is what people leave out.
pub fn unknown_table<'a>(
    wrong: &str,
    known: impl Iterator<Item = &'a TableName> + Clone,
) -> String {
    if !wrong.contains('.')
        && let Some(bare) = nearest(wrong, known.clone().map(|name| &name.name))
        && let Some(name) = known.clone().filter(|name| name.name == *bare).last()
    {
        return format!("unknown table `{wrong}`; did you mean `{name}`?");
    }
    unknown("table", wrong, known.map(TableName::to_string))
}
