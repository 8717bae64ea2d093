//! Checks the names by which tables read each other, and puts the tables in running order.

use std::collections::BTreeSet;

use super::{Inputs, Job, TableSpec};
use crate::base::table_name::{Layer, TableName};
use crate::base::text::{nearest, unknown};
use crate::base::yaml::Problems;

pub(super) fn by_dependency(
    tables: Vec<(TableSpec, Inputs)>,
    problems: &Problems,
) -> Vec<TableSpec> {
    let declared: BTreeSet<TableName> =
        tables.iter().map(|(table, _)| table.name.clone()).collect();
    let side_tables = tables
        .iter()
        .filter(|(table, _)| table.has_side_table())
        .map(|(table, _)| table.name.side_table());
    let audit = ["runs", "rule_results"].map(|name| Layer::Audit.table(name));
    let for_gold: BTreeSet<TableName> = side_tables
        .chain(audit)
        .chain(declared.iter().cloned())
        .collect();
    let for_silver: BTreeSet<TableName> = declared
        .iter()
        .filter(|name| name.layer != Layer::Gold)
        .cloned()
        .collect();

    let mut waiting = Vec::new();
    for (mut table, inputs) in tables {
        let readable = if table.name.layer == Layer::Gold {
            &for_gold
        } else {
            &for_silver
        };
        for input in inputs.0 {
            match TableName::parse(&input.value) {
                Some(name) if readable.contains(&name) => table.inputs.push(name),
                name => {
                    let problem = match name.filter(|name| for_gold.contains(name)) {
                        Some(name) => format!(
                            "silver reads only declared bronze and silver tables, not {name}"
                        ),
                        None => unknown_table(
                            &input.value,
                            readable.iter().filter(|name| **name != table.name),
                        ),
                    };
                    problems.add(&input.place, problem);
                    table.job = Job::Broken;
                }
            }
        }
        table.inputs.sort();
        table.inputs.dedup();
        waiting.push(table);
    }

    let mut ordered: Vec<TableSpec> = Vec::new();
    while !waiting.is_empty() {
        let awaited = |table: &TableSpec| {
            waiting
                .iter()
                .position(|other| table.inputs.iter().any(|input| input.owner() == other.name))
        };
        // A table over the audit goes as late as it can, so that it sees what the run did to the others.
        let ready = waiting
            .iter()
            .enumerate()
            .filter(|(_, table)| awaited(table).is_none());
        let next = ready
            .min_by_key(|(_, table)| reads_audit(table, &ordered))
            .map(|(index, _)| index);
        // Following what each table waits for must end inside a circle.
        let in_circle =
            || (0..waiting.len()).fold(0, |index, _| awaited(&waiting[index]).unwrap_or(index));
        let mut table = waiting.remove(next.unwrap_or_else(in_circle));
        if next.is_none() {
            let inputs: Vec<String> = table.inputs.iter().map(TableName::to_string).collect();
            problems.add(
                &table.place,
                format!(
                    "{} depends on itself, through one of {}",
                    table.name,
                    inputs.join(", ")
                ),
            );
            table.job = Job::Broken;
        }
        table.reads_audit = reads_audit(&table, &ordered);
        ordered.push(table);
    }
    ordered
}

fn reads_audit(table: &TableSpec, earlier: &[TableSpec]) -> bool {
    table.inputs.iter().any(|input| {
        input.layer == Layer::Audit
            || earlier
                .iter()
                .any(|other| other.reads_audit && other.name == input.owner())
    })
}

/// The nearest name is sought without the layer too, as that is what people leave out.
pub fn unknown_table<'a>(
    wrong: &str,
    known: impl Iterator<Item = &'a TableName> + Clone,
) -> String {
    let bare =
        nearest(wrong, known.clone().map(|name| &name.name)).filter(|_| !wrong.contains('.'));
    match known.clone().filter(|name| Some(&name.name) == bare).last() {
        Some(name) => format!("unknown table `{wrong}`; did you mean `{name}`?"),
        None => unknown("table", wrong, known.map(TableName::to_string)),
    }
}
