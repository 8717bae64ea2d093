//! A lookup's table, held in memory by each process that needs it.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, UInt32Array, new_empty_array, new_null_array};
use arrow::compute::{concat, filter, is_null, take};
use arrow::datatypes::{DataType, Int64Type, Schema};
use chrono_tz::Tz;
use datafusion::common::HashMap;

use super::text_index::TextIndex;
use super::versions::{VersionIndex, comparable_moments};
use crate::base::error::{Error, Result};
use crate::base::table_name::{TableName, VALID_FROM, VALID_TO, is_history};
use crate::base::text::shown;
use crate::base::values::{ColumnType, Typing, conform, to_text};
use crate::engine::row_digests;
use crate::lake::Files;

/// What a lookup asks of its table.
pub struct LookupSpec<'a> {
    pub table: &'a TableName,
    pub keys: &'a [String],
    pub column: &'a str,
    /// Of our side of the keys.
    pub our_types: Vec<&'a DataType>,
    pub as_of: Option<ColumnType>,
}

pub struct Lookup {
    table: TableName,
    keys: Vec<String>,
    values: ArrayRef,
    /// For each row, a hash of its key, its value and the start of its version.
    digests: Vec<u64>,
    index: KeyIndex,
    /// For `as_of`.
    versions: Option<VersionIndex>,
}

/// The first row of each key.
enum KeyIndex {
    /// One whole number on each side.
    Numbers(HashMap<i64, u32>),
    Texts(TextIndex),
}

/// For each row, the first that has its key. A row with a null key is its own first.
type FirstRows = Vec<u32>;

impl Lookup {
    pub fn load(spec: &LookupSpec, table: &Files, zone: Tz) -> Result<Lookup> {
        let mut is_current = None;
        if spec.as_of.is_none() && is_history(&table.schema) {
            is_current = Some(is_null(&read_column(table, VALID_TO)?)?);
        }
        let read = |name: &str| -> Result<ArrayRef> {
            let values = read_column(table, name)?;
            match &is_current {
                Some(is_current) => Ok(filter(&values, is_current)?),
                None => Ok(values),
            }
        };
        let key_values: Vec<ArrayRef> = spec
            .keys
            .iter()
            .map(|key| read(key))
            .collect::<Result<_>>()?;

        let (index, first_rows) = match (&key_values[..], &spec.our_types[..]) {
            ([theirs], [ours]) if theirs.data_type().is_integer() && ours.is_integer() => {
                index_numbers(&conform(theirs, &DataType::Int64)?)
            }
            _ => {
                let (index, first_rows) = TextIndex::new(&key_values)?;
                (KeyIndex::Texts(index), first_rows)
            }
        };
        let values = read(spec.column)?;
        let mut entries = [&key_values[..], std::slice::from_ref(&values)].concat();
        entries.extend(spec.as_of.map(|_| read(VALID_FROM)).transpose()?);
        let mut lookup = Lookup {
            table: spec.table.clone(),
            keys: spec.keys.to_vec(),
            digests: row_digests(&entries, values.len())?,
            values,
            index,
            versions: None,
        };

        if let Some(moment_type) = spec.as_of {
            let bound = |name| {
                read_bound(&read(name)?, moment_type, zone).map_err(|error| error.at(spec.table))
            };
            lookup.versions = Some(VersionIndex::new(
                &first_rows,
                &bound(VALID_FROM)?,
                &bound(VALID_TO)?,
            )?);
        } else if let Some((_, row)) = first_rows
            .iter()
            .zip(0..)
            .find(|(first, row)| *first != row)
        {
            return Err(lookup.ambiguity(&key_values, row as usize, "")?);
        }
        Ok(lookup)
    }

    /// The table's row for each row's key, or null. For `as_of`, the moments come after the keys.
    pub fn find(&self, inputs: &[ArrayRef]) -> Result<UInt32Array> {
        let (keys, moments) = inputs.split_at(self.keys.len());
        let mut rows: UInt32Array = match &self.index {
            KeyIndex::Numbers(rows) => {
                let numbers = conform(&keys[0], &DataType::Int64)?;
                let numbers = numbers.as_primitive::<Int64Type>();
                numbers.unary_opt(|number| rows.get(&number).copied())
            }
            KeyIndex::Texts(index) => index.find(keys)?,
        };
        if let (Some(versions), [moments]) = (&self.versions, moments) {
            rows = self.valid_rows(versions, &rows, keys, moments)?;
        }
        Ok(rows)
    }

    pub fn values_at(&self, rows: &UInt32Array) -> Result<ArrayRef> {
        // `take` reads row 0 even for a null index.
        if self.values.is_empty() {
            return Ok(new_null_array(self.values.data_type(), rows.len()));
        }
        Ok(take(&self.values, rows, None)?)
    }

    /// Each changes if its answer does.
    pub fn digests_at(&self, rows: &UInt32Array) -> impl Iterator<Item = u64> {
        let digest = |row: Option<u32>| row.map_or(0, |row| self.digests[row as usize]);
        rows.iter().map(digest)
    }

    fn valid_rows(
        &self,
        versions: &VersionIndex,
        first_rows: &UInt32Array,
        keys: &[ArrayRef],
        moments: &ArrayRef,
    ) -> Result<UInt32Array> {
        let comparable = comparable_moments(moments)?;
        let mut rows = UInt32Array::builder(first_rows.len());
        for (row, first) in first_rows.iter().enumerate() {
            let Some(first) = first.filter(|_| moments.is_valid(row)) else {
                rows.append_null();
                continue;
            };
            let mut valid = versions.valid_at(first, comparable.row(row));
            rows.append_option(valid.next());
            if valid.next().is_some() {
                let when = format!(" at {}", to_text(&moments.slice(row, 1))?.value(0));
                return Err(self.ambiguity(keys, row, &when)?);
            }
        }
        Ok(rows.finish())
    }

    fn ambiguity(&self, keys: &[ArrayRef], row: usize, when: &str) -> Result<Error> {
        Ok(Error::usage(format!(
            "the lookup into {} is ambiguous: more than one row has {}{when}; give that table a \
             `unique` rule, or match on more columns",
            self.table,
            describe_key(&self.keys, keys, row)?
        )))
    }
}

fn read_bound(values: &ArrayRef, moment_type: ColumnType, zone: Tz) -> Result<ArrayRef> {
    let (typed, failures) = Typing::plain(moment_type).apply(values, zone, None)?;
    match failures.first() {
        Some((_, problem)) => Err(Error::usage(format!("for `as_of`, the bound {problem}"))),
        None => Ok(typed),
    }
}

fn read_column(table: &Files, name: &str) -> Result<ArrayRef> {
    let field = table.schema.field_with_name(name)?.clone();
    // A table with no rows gives no batch, and `concat` needs one part.
    let mut parts = vec![new_empty_array(field.data_type())];
    table.read(&Arc::new(Schema::new(vec![field])), &mut |batch| {
        parts.extend_from_slice(batch.columns());
        Ok(())
    })?;

    let parts: Vec<&dyn Array> = parts.iter().map(AsRef::as_ref).collect();
    Ok(concat(&parts)?)
}

fn index_numbers(numbers: &ArrayRef) -> (KeyIndex, FirstRows) {
    let mut rows = HashMap::default();
    let mut first_rows = FirstRows::new();
    for (number, row) in numbers.as_primitive::<Int64Type>().iter().zip(0..) {
        first_rows.push(number.map_or(row, |number| *rows.entry(number).or_insert(row)));
    }
    (KeyIndex::Numbers(rows), first_rows)
}

fn describe_key(names: &[String], columns: &[ArrayRef], row: usize) -> Result<String> {
    let mut parts = Vec::new();
    for (name, values) in names.iter().zip(columns) {
        let text = to_text(&values.slice(row, 1))?;
        parts.push(format!("{name} = {}", shown(text.value(0))));
    }
    Ok(parts.join(", "))
}
