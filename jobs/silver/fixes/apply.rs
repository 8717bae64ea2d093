//! Applies fixes to a batch of one source's stored rows.
//!
//! Invariant: each `was` is held against the stored value, never against another fix's.

use std::collections::BTreeMap;
use std::sync::Arc;

use arrow::array::{
    Array, ArrayRef, AsArray, ListBuilder, RecordBatch, StringBuilder, StringViewArray,
    new_null_array,
};
use arrow::compute::interleave;
use arrow::datatypes::{DataType, Int64Type};
use chrono_tz::Tz;
use indexmap::IndexMap;

use super::fix::{Fix, FixResult, Replacement};
use super::was;
use crate::base::error::Result;
use crate::base::table_name::{
    FIXED, RAW, RESCUED, SOURCE_ITEM, SOURCE_ROW, is_system_column, rule_name_field,
    rule_names_type,
};
use crate::base::values::dictionary::{to_plain, value_type};
use crate::base::values::nested::ValuePath;
use crate::base::values::{
    ColumnType, Typing, conform, narrow_to, raw_text, rescued_texts, text_at,
};
use crate::lake::column_named;

/// By the fix's place among those of its source.
pub type FixResults = BTreeMap<usize, FixResult>;

/// Gives the batch with `_fixed`. `fixes` are in order of row.
pub fn apply(batch: &RecordBatch, fixes: &[Fix], zone: Tz) -> Result<(RecordBatch, FixResults)> {
    let mut edits = Edits {
        batch,
        zone,
        cells: BTreeMap::new(),
        fixed: BTreeMap::new(),
    };
    let mut results = FixResults::new();
    if !fixes.is_empty() {
        let numbers = column_named(batch, SOURCE_ROW)?.as_primitive::<Int64Type>();
        for (row, number) in numbers.iter().enumerate() {
            let number = number.unwrap_or(0) as u64;
            let first = fixes.partition_point(|fix| fix.row < number);
            let own = fixes[first..].iter().take_while(|fix| fix.row == number);
            if own.clone().next().is_some() {
                results.extend(edits.fix_row(row, (first..).zip(own))?);
            }
        }
    }
    Ok((edits.finish()?, results))
}

/// The stored value at a path, as text.
pub fn value_at(batch: &RecordBatch, row: usize, path: &ValuePath) -> Result<Option<String>> {
    let text = text_at(column_named(batch, &path.column)?, row)?;
    if path.steps.is_empty() {
        return Ok(text);
    }
    Ok(text.and_then(|json| path.text_in(&json).map(String::from)))
}

/// The row's text, if it could not be parsed.
pub fn raw_at(batch: &RecordBatch, row: usize) -> Result<Option<String>> {
    Ok(optional_text(batch, RESCUED, row)?.and_then(|rescued| raw_text(&rescued)))
}

fn optional_text(batch: &RecordBatch, column: &str, row: usize) -> Result<Option<String>> {
    batch
        .column_by_name(column)
        .map_or(Ok(None), |values| text_at(values, row))
}

fn list_at<T: serde::de::DeserializeOwned>(
    batch: &RecordBatch,
    column: &str,
    row: usize,
) -> Result<Option<Vec<T>>> {
    Ok(optional_text(batch, column, row)?.and_then(|json| serde_json::from_str(&json).ok()))
}

struct Edits<'a> {
    batch: &'a RecordBatch,
    zone: Tz,
    /// By column and row, each new value as an array of one.
    cells: BTreeMap<String, BTreeMap<usize, ArrayRef>>,
    /// By row, what to add to `_fixed`.
    fixed: BTreeMap<usize, Vec<String>>,
}

impl Edits<'_> {
    fn fix_row<'f>(
        &mut self,
        row: usize,
        fixes: impl Iterator<Item = (usize, &'f Fix)>,
    ) -> Result<FixResults> {
        let item = list_at(self.batch, SOURCE_ITEM, row)?;
        let raw = raw_at(self.batch, row)?;

        let mut results = FixResults::new();
        let mut is_whole = false;
        for (index, fix) in fixes.filter(|(_, fix)| fix.item == item) {
            let result = self.try_fix(row, fix, raw.as_deref())?;
            if result.is_applied() {
                self.fixed.entry(row).or_default().push(fix.column());
                is_whole |= matches!(fix.replacement, Replacement::Row(_));
            }
            results.insert(index, result);
        }

        if raw.is_some()
            && let Some(first) = results.values_mut().find(|result| result.is_applied())
        {
            if !is_whole && self.has_unfixed_column(row) {
                *first = FixResult::AppliedInPart;
            }
            self.take_as_parsed(row)?;
        }
        Ok(results)
    }

    fn try_fix(&mut self, row: usize, fix: &Fix, raw: Option<&str>) -> Result<FixResult> {
        let texts = match &fix.replacement {
            Replacement::Row(cells) if raw.is_some() && was::is_value(&fix.was, raw) => {
                cells.clone()
            }
            Replacement::Value(path, value)
                if was::is_value(&fix.was, value_at(self.batch, row, path)?.as_deref()) =>
            {
                match self.column_text_with(row, path, value.as_deref())? {
                    Some(text) => vec![(path.column.clone(), text)],
                    None => return Ok(FixResult::DoesNotFit),
                }
            }
            _ => return Ok(FixResult::HasOtherValue),
        };

        let mut values = Vec::new();
        for (name, text) in texts {
            let data_type = value_type(column_named(self.batch, &name)?);
            let Some(value) = typed(text.as_deref(), data_type, self.zone) else {
                return Ok(FixResult::DoesNotFit);
            };
            values.push((name, value));
        }
        for (name, value) in values {
            self.cells.entry(name).or_default().insert(row, value);
        }
        Ok(FixResult::Applied)
    }

    /// The whole column's text with the value at `path`. `None` if that leads nowhere.
    fn column_text_with(
        &self,
        row: usize,
        path: &ValuePath,
        value: Option<&str>,
    ) -> Result<Option<Option<String>>> {
        if path.steps.is_empty() {
            return Ok(Some(value.map(String::from)));
        }
        let json = match self
            .cells
            .get(&path.column)
            .and_then(|cells| cells.get(&row))
        {
            Some(fixed) => text_at(fixed, 0)?,
            None => text_at(column_named(self.batch, &path.column)?, row)?,
        };
        Ok(path
            .replaced_in(json.as_deref().unwrap_or("{}"), value)
            .map(Some))
    }

    fn has_unfixed_column(&self, row: usize) -> bool {
        let is_fixed = |name: &String| {
            self.cells
                .get(name)
                .is_some_and(|cells| cells.contains_key(&row))
        };
        let mut names = self
            .batch
            .schema_ref()
            .fields()
            .iter()
            .map(|field| field.name());
        names.any(|name| !is_system_column(name) && !is_fixed(name))
    }

    fn take_as_parsed(&mut self, row: usize) -> Result<()> {
        let mut texts =
            rescued_texts(&optional_text(self.batch, RESCUED, row)?.unwrap_or_default());
        texts.shift_remove(RAW);
        let rest = (!texts.is_empty())
            .then(|| serde_json::to_string(&texts))
            .transpose()?;
        let value = Arc::new(StringViewArray::from(vec![rest]));
        self.cells
            .entry(RESCUED.into())
            .or_default()
            .insert(row, value);
        Ok(())
    }

    fn finish(self) -> Result<RecordBatch> {
        let names = self
            .batch
            .schema_ref()
            .fields()
            .iter()
            .map(|field| field.name().as_str());
        let mut columns: IndexMap<&str, ArrayRef> =
            names.zip(self.batch.columns().iter().cloned()).collect();
        for (name, cells) in &self.cells {
            columns.insert(name, with_cells(column_named(self.batch, name)?, cells)?);
        }
        if !self.fixed.is_empty() {
            columns.insert(FIXED, self.fixed_column()?);
        }
        let rows = self.batch.num_rows();
        columns
            .entry(FIXED)
            .or_insert_with(|| new_null_array(&rule_names_type(), rows));
        Ok(RecordBatch::try_from_iter(columns)?)
    }

    /// After what the rows bring along from another silver table.
    fn fixed_column(&self) -> Result<ArrayRef> {
        let inherited = self.batch.column_by_name(FIXED);
        let mut lists = ListBuilder::new(StringBuilder::new()).with_field(rule_name_field());
        for row in 0..self.batch.num_rows() {
            let mut names: Vec<String> = Vec::new();
            if inherited.is_some_and(|lists| lists.is_valid(row)) {
                names = list_at(self.batch, FIXED, row)?.unwrap_or_default();
            }
            for name in self.fixed.get(&row).into_iter().flatten() {
                if !names.contains(name) {
                    names.push(name.clone());
                }
            }
            lists.append_option((!names.is_empty()).then(|| names.into_iter().map(Some)));
        }
        Ok(Arc::new(lists.finish()))
    }
}

fn with_cells(column: &ArrayRef, cells: &BTreeMap<usize, ArrayRef>) -> Result<ArrayRef> {
    let plain = to_plain(column)?;
    let mut arrays: Vec<&dyn Array> = vec![&plain];
    let mut picks: Vec<(usize, usize)> = (0..plain.len()).map(|row| (0, row)).collect();
    for (row, value) in cells {
        picks[*row] = (arrays.len(), 0);
        arrays.push(value);
    }
    Ok(interleave(&arrays, &picks)?)
}

/// As an array of one. `None` where the column's type cannot hold it.
fn typed(text: Option<&str>, data_type: &DataType, zone: Tz) -> Option<ArrayRef> {
    let texts: ArrayRef = Arc::new(StringViewArray::from(vec![text]));
    let (target, zone) = match data_type {
        DataType::Timestamp(_, Some(_)) => (ColumnType::Timestamp, zone),
        DataType::Timestamp(_, None) => (ColumnType::Timestamp, Tz::UTC),
        DataType::Date32 => (ColumnType::Date, zone),
        DataType::Boolean => (ColumnType::Boolean, zone),
        DataType::Decimal128(precision, scale) => (ColumnType::Decimal(*precision, *scale), zone),
        DataType::Utf8View => return Some(texts),
        _ => return narrow_to(&texts, data_type).ok(),
    };
    let (value, failures) = Typing::plain(target).apply(&texts, zone, None).ok()?;
    conform(&value, data_type)
        .ok()
        .filter(|_| failures.is_empty())
}
