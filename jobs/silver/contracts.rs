//! `has_columns` in silver, where it judges the columns that each source file came with.

use arrow::datatypes::Schema;

use super::input::FileOrigin;
use super::program::{Operation, Program, Slot};
use crate::base::identity::SourceId;
use crate::base::table_name::is_system_column;
use crate::base::values::type_name;
use crate::lake::Source;
use crate::pipeline::rules::{Action, Extent, FoundColumn, Rule, Trip};
use crate::run::Gate;
use crate::run::audit::RuleRow;

#[derive(Default)]
pub struct ContractFindings {
    pub gates: Vec<Gate>,
    pub warnings: Vec<String>,
    pub rule_rows: Vec<RuleRow>,
}

impl ContractFindings {
    pub fn judge(
        &mut self,
        rules: &[Rule],
        id: &SourceId,
        source: &Source,
        columns: &[FoundColumn],
    ) {
        // An empty JSON file names no columns, and is not wrong for that.
        if columns.is_empty() && source.rows == 0 {
            return;
        }
        for (rule, position) in rules.iter().zip(1..) {
            let Some(contract) = &rule.contract else {
                continue;
            };
            let breaches = contract.breaches(columns);
            let failed = breaches.len() as u64;
            let message = (failed > 0).then(|| format!("the file {}", breaches.join("; ")));

            let only_warns = rule.action == Action::Warn;
            self.rule_rows.push(RuleRow {
                source: Some(id.clone()),
                position,
                rule: rule.name.clone(),
                action: if only_warns {
                    Action::Warn
                } else {
                    Action::Fail
                }
                .name(),
                rows_before: source.rows,
                rows_failed: failed,
                message: message.clone(),
                ..RuleRow::default()
            });

            let Some(message) = message else {
                continue;
            };
            let trip = Trip {
                rule: rule.name.clone(),
                source: Some(id.clone()),
                message,
                extent: Extent {
                    failed,
                    ..Extent::default()
                },
            };
            if only_warns {
                self.warnings.push(trip.to_string());
            } else {
                let content = source.content.clone();
                self.gates.push(Gate { trip, content });
            }
        }
    }
}

/// In a text file, a column also counts as each type that the table gives it: `valid_types` then
/// holds its values to that.
pub fn columns_of_file(file: &FileOrigin, program: &Program) -> Vec<FoundColumn> {
    let mut columns = Vec::new();
    for (name, stored) in &file.layout.columns {
        let mut column = FoundColumn::of(name, &stored.0);
        if !file.is_typed {
            let own = program
                .output
                .iter()
                .filter(|own| is_made_from(program, own.slot, name));
            column
                .types
                .extend(own.map(|own| type_name(&program.steps[own.slot].data_type)));
        }
        columns.push(column);
    }
    columns
}

/// For the rows of a query, which come from no one file.
pub fn columns_of_input(schema: &Schema) -> Vec<FoundColumn> {
    let own = schema
        .fields()
        .iter()
        .filter(|field| !is_system_column(field.name()));
    own.map(|field| FoundColumn::of(field.name(), field.data_type()))
        .collect()
}

/// Whether a step holds that column of the input, with no more done to it than typing.
fn is_made_from(program: &Program, slot: Slot, column: &str) -> bool {
    let step = &program.steps[slot];
    match step.operation {
        Operation::Read => step.name == column,
        Operation::Clean | Operation::Convert { .. } | Operation::Partition => step
            .inputs
            .iter()
            .any(|input| is_made_from(program, *input, column)),
        _ => false,
    }
}
