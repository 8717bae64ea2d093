//! Warnings for settings of a keyed table that are allowed, and seldom do what was meant.

use arrow::array::ArrayRef;

use crate::base::error::Result;
use crate::base::table_name::{VALID_TO, is_history};
use crate::base::text::shown;
use crate::base::values::{DayOrder, TimeFormat, to_text};
use crate::pipeline::{Merge, Silver};
use crate::silver::execute::Passes;
use crate::silver::program::{ChangeReading, Operation, Program, Step};

pub fn warnings(
    passes: &mut Passes,
    silver: &Silver,
    merge: &Merge,
    program: &Program,
) -> Result<Vec<String>> {
    let mut warnings = Vec::new();
    let Some(changes) = &program.changes else {
        return Ok(warnings);
    };

    for rule in &program.rules {
        let mut reads = rule.queries.iter().flat_map(|query| &query.reads);
        let tells_changes_apart = reads.any(|column| changes.order_by.contains(&column.slot));
        if passes.write.spec.rules.rules[rule.position - 1].is_unique() && !tells_changes_apart {
            warnings.push(format!(
                "{} judges the changes before they are merged, so a key's second change fails it; \
                 move it to a table that is built on this one",
                rule.name
            ));
        }
    }
    for step in program
        .steps
        .iter()
        .filter(|step| mixes_old_and_new(program, changes, step))
    {
        if merge.carries(&step.name) {
            warnings.push(format!(
                "`{}` keeps its old value when a change gives only some of what it is made from; \
                 work it out in a table that is built on this one",
                step.name
            ));
        }
    }
    if is_history(&passes.input.schema) && silver.filter.is_none() && merge.delete_when.is_none() {
        warnings.push(format!(
            "each version of its input is a change here, so keys that were deleted there live on; \
             for the current rows, use `where: {VALID_TO} is null`"
        ));
    }

    for &slot in &changes.order_by {
        let step = &program.steps[slot];
        if step.data_type.is_string()
            && let Some(time) = misordered_time(&passes.sample(program, slot)?)?
        {
            warnings.push(format!(
                "`{}` orders the changes as text, and holds times such as {}; give it `type: \
                 timestamp`",
                step.name,
                shown(&time)
            ));
        }
    }
    Ok(warnings)
}

fn mixes_old_and_new(program: &Program, changes: &ChangeReading, step: &Step) -> bool {
    if !matches!(
        step.operation,
        Operation::Expression(_) | Operation::Lookup { .. } | Operation::Locate { .. }
    ) {
        return false;
    }
    let is_carried = |slot: &&usize| {
        let name = &program.steps[**slot].name;
        changes
            .carried
            .iter()
            .any(|column| program.steps[column.output].name == *name)
    };
    let changing = step
        .inputs
        .iter()
        .filter(|slot| !changes.key.contains(slot));
    changing.clone().count() > 1 && changing.filter(is_carried).count() > 0
}

/// Times sort rightly as text only if all start with the year, and have one length and one offset.
fn misordered_time(sample: &[ArrayRef]) -> Result<Option<String>> {
    let formats = [DayOrder::DayFirst, DayOrder::MonthFirst].map(TimeFormat::Ordered);
    let is_time = |text: &&str| {
        text.parse::<f64>().is_err()
            && formats
                .iter()
                .any(|format| format.parse(text, false).is_some())
    };
    let shape = |text: &str| {
        let after_date = text.get("2025-01-01".len()..).unwrap_or_default();
        let offset = after_date
            .rfind(['+', '-'])
            .map(|sign| after_date[sign..].to_string());
        (text.len(), offset)
    };

    let mut first_shape = None;
    for values in sample {
        for time in to_text(values)?.iter().flatten().filter(is_time) {
            let starts_with_year = time.bytes().take_while(u8::is_ascii_digit).count() >= 4;
            if !starts_with_year || *first_shape.get_or_insert_with(|| shape(time)) != shape(time) {
                return Ok(Some(time.into()));
            }
        }
    }
    Ok(None)
}
