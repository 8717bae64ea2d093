//! The step of a column that is looked up in another table.

use arrow::datatypes::{DataType, Schema};

use super::builder::{ProgramBuilder, working_type};
use crate::base::table_name::{TableName, VALID_FROM, is_history};
use crate::base::values::{ColumnType, type_name};
use crate::base::yaml::Placed;
use crate::pipeline::rules::find_column;
use crate::silver::program::{Operation, Slot};

impl ProgramBuilder<'_> {
    /// `matches` pairs each key of the other table with a column of ours.
    pub fn looked_up(
        &mut self,
        name: &str,
        table: &TableName,
        column: &Placed,
        matches: &[(Placed, Placed)],
        as_of: Option<&Placed>,
    ) -> Option<Slot> {
        // All names are sought before any is needed, so that every mistake is noted.
        let mut inputs: Vec<_> = matches.iter().map(|(_, ours)| self.find(ours)).collect();
        let moment = as_of.map(|name| (name, self.find(name)));
        let schema = self.shapes.get(table)?;
        let problems = self.problems;
        let find_theirs = |name: &Placed| {
            let note = |problem| problems.add(&name.place, format!("in {table}: {problem}"));
            find_column(schema, &name.value).map_err(note).ok()
        };
        let keys: Vec<_> = matches.iter().map(|(key, _)| find_theirs(key)).collect();
        let value = find_theirs(column)?;

        let mut compared_as = None;
        if let Some((written, slot)) = moment {
            let common = moment_type(table, schema, self.data_type(slot?));
            let common = common
                .map_err(|problem| problems.add(&written.place, problem))
                .ok()?;
            inputs.push(Some(self.typed(&written.value, slot?, common)));
            compared_as = Some(common);
        }

        let keys = keys.into_iter().map(|key| Some(key?.name().clone()));
        let operation = Operation::Lookup {
            table: table.clone(),
            keys: keys.collect::<Option<_>>()?,
            column: value.name().clone(),
            as_of: compared_as,
        };
        let inputs = inputs.into_iter().collect::<Option<_>>()?;
        let data_type = working_type(value.data_type(), self.program.zone);
        Some(self.add_step(name, data_type, inputs, operation))
    }
}

/// The type in which a moment of ours is compared with the bounds of a history's versions.
fn moment_type(table: &TableName, schema: &Schema, ours: &DataType) -> Result<ColumnType, String> {
    let bound = schema
        .field_with_name(VALID_FROM)
        .ok()
        .filter(|_| is_history(schema));
    let Some(theirs) = bound.map(|field| field.data_type()) else {
        return Err(format!(
            "{table} has no versions to choose among; give it `merge` with `keep: history`"
        ));
    };

    let is_open = ours.is_string() || ours.is_null();
    let is_plain = |data_type: &DataType| data_type.is_numeric() || data_type.is_string();
    if theirs.is_null() || (theirs.is_temporal() && (is_open || ours.is_temporal())) {
        Ok(ColumnType::Timestamp)
    } else if theirs.is_integer() && (is_open || ours.is_integer()) {
        Ok(ColumnType::Long)
    } else if is_plain(theirs) && (is_open || is_plain(ours)) {
        // Numbers in text go by value, and lose no digit.
        Ok(ColumnType::String)
    } else {
        Err(format!(
            "its type is {}, and that of {VALID_FROM} in {table} is {}; give this column and that \
             table's first `order_by` column the same kind of type",
            type_name(ours),
            type_name(theirs)
        ))
    }
}
