//! Warns where SQL puts numbers in order as text, in which '8' is above '140'.

use std::sync::Arc;

use super::{Outcome, Run};
use crate::base::error::Result;
use crate::base::text::sql_name;
use crate::engine::RegionSets;
use crate::lake::Snapshot;

const ROWS_PROBED: usize = 1000;

impl Run {
    /// `columns` are text columns whose values some SQL compares with each other.
    pub fn warn_of_text_order(
        &self,
        columns: &[(&Arc<Snapshot>, &str)],
        outcome: &mut Outcome,
    ) -> Result<()> {
        let mut values = Vec::new();
        for (table, column) in columns {
            let session = self.session([*table], Vec::new(), &RegionSets::new())?;
            let (column, table) = (sql_name(column), table.name.sql());
            let query = format!(
                "select trim({column}) from {table} where trim({column}) <> '' limit {ROWS_PROBED}"
            );
            values.extend(session.texts(&query)?.concat().into_iter().flatten());
        }

        if are_numbers_out_of_order(&values) {
            let names: Vec<String> = columns
                .iter()
                .map(|(_, column)| format!("`{column}`"))
                .collect();
            outcome.warn(format!(
                "the numbers in {} are compared as text, in which '8' is above '140'; declare a type under `columns` in \
                 silver, or cast",
                names.join(" and ")
            ));
        }
        Ok(())
    }
}

/// Whether nearly all are numbers, and their order as text is not their order by value.
fn are_numbers_out_of_order(values: &[String]) -> bool {
    let number = |text: &String| text.parse::<f64>().ok().filter(|number| number.is_finite());
    let mut numbers: Vec<(&String, f64)> = values
        .iter()
        .filter_map(|text| Some((text, number(text)?)))
        .collect();
    numbers.sort_by_key(|(text, _)| *text);
    numbers.len() * 10 >= values.len() * 9 && !numbers.is_sorted_by(|low, high| low.1 <= high.1)
}
