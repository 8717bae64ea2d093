//! Warns where SQL puts numbers in order as text, in which '8' is above '140'.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::{Inputs, Run};
use crate::base::error::Result;
use crate::base::text::sql_name;
use crate::engine::RegionSets;
use crate::lake::Snapshot;

const ROWS_PROBED: usize = 1000;

impl Run {
    /// Looks at the values of each set of text columns that some SQL puts in order.
    pub fn text_order_warnings(
        &self,
        inputs: &Inputs,
        orderings: &BTreeSet<Vec<String>>,
    ) -> Result<Vec<String>> {
        let mut warnings = Vec::new();
        for names in orderings {
            let columns: Option<Vec<_>> = names
                .iter()
                .map(|name| Some((input_with_text_column(inputs, name)?, name.as_str())))
                .collect();
            if let Some(columns) = columns {
                warnings.extend(self.text_order_warning(&columns)?);
            }
        }
        Ok(warnings)
    }

    fn text_order_warning(&self, columns: &[(&Arc<Snapshot>, &str)]) -> Result<Option<String>> {
        let mut values = Vec::new();
        for (table, column) in columns {
            values.extend(self.first_values(table, column)?);
        }
        if !are_numbers_out_of_order(&values) {
            return Ok(None);
        }

        let names: Vec<String> = columns
            .iter()
            .map(|(_, name)| format!("`{name}`"))
            .collect();
        Ok(Some(format!(
            "the numbers in {} are compared as text, in which '8' is above '140'; declare a type \
             under `columns` in silver, or cast",
            names.join(" and ")
        )))
    }

    fn first_values(&self, table: &Arc<Snapshot>, column: &str) -> Result<Vec<String>> {
        let session = self.session([table], Vec::new(), &RegionSets::new())?;
        let value = format!("trim({})", sql_name(column));
        let rows = session.texts(&format!(
            "select {value} from {} where {value} <> '' limit {ROWS_PROBED}",
            table.name.sql()
        ))?;
        Ok(rows.into_iter().flatten().flatten().collect())
    }
}

fn input_with_text_column<'a>(inputs: &'a Inputs, name: &str) -> Option<&'a Arc<Snapshot>> {
    inputs.values().find(|input| {
        let field = input.schema.field_with_name(name);
        field.is_ok_and(|field| field.data_type().is_string())
    })
}

/// Whether nine in ten are numbers, and their order as text is not their order by value.
fn are_numbers_out_of_order(values: &[String]) -> bool {
    let mut texts: Vec<&String> = values.iter().collect();
    texts.sort();
    let numbers = texts.iter().filter_map(|text| text.parse::<f64>().ok());
    let numbers: Vec<f64> = numbers.filter(|number| number.is_finite()).collect();
    numbers.len() * 10 >= values.len() * 9 && !numbers.is_sorted()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_numbers_that_text_would_misplace_are_warned_of() {
        let warns = |values: &[&str]| {
            let values: Vec<String> = values.iter().map(ToString::to_string).collect();
            are_numbers_out_of_order(&values)
        };

        assert!(warns(&["8", "140"]));
        assert!(!warns(&["01730", "60614"]));
        assert!(!warns(&["8", "140", "north"]));
        assert!(!warns(&[]));
    }
}
