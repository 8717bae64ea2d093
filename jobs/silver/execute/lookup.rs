//! A lookup's table, held in memory by each process that needs it.

use std::sync::Arc;

use arrow::array::{
    Array, ArrayRef, AsArray, StringViewArray, UInt32Array, new_empty_array, new_null_array,
};
use arrow::compute::{concat, take};
use arrow::datatypes::{DataType, Int64Type, Schema};
use datafusion::common::HashMap;

use crate::base::error::{Error, Result};
use crate::base::table_name::TableName;
use crate::base::text::shown;
use crate::base::values::{conform, storable, to_text, without_negative_zero};
use crate::lake::Files;

pub struct Lookup {
    values: ArrayRef,
    index: KeyIndex,
}

/// The row of each key.
enum KeyIndex {
    /// One whole number on each side.
    Numbers(HashMap<i64, u32>),
    /// Any other keys match by their text, so 7, 7.0 and '7' are one key.
    Texts(HashMap<Vec<u8>, u32>),
}

/// A row whose key another row has too.
struct RepeatedKey(u32);

impl Lookup {
    /// `our_types` are the types of our side of the keys.
    pub fn load(
        name: &TableName,
        table: &Files,
        keys: &[String],
        column: &str,
        our_types: &[&DataType],
    ) -> Result<Lookup> {
        let mut key_values = Vec::new();
        for key in keys {
            key_values.push(read_column(table, key)?);
        }

        let index = match (&key_values[..], our_types) {
            ([theirs], [ours]) if theirs.data_type().is_integer() && ours.is_integer() => {
                index_numbers(&conform(theirs, &DataType::Int64)?)
            }
            _ => index_texts(TextKeys::new(&key_values)?),
        };
        match index {
            Ok(index) => Ok(Lookup {
                values: read_column(table, column)?,
                index,
            }),
            Err(RepeatedKey(row)) => Err(Error::usage(format!(
                "the lookup into {name} is ambiguous: more than one row has {}; give that table a \
                 `unique` rule, or match on more columns",
                describe_key(keys, &key_values, row as usize)?
            ))),
        }
    }

    /// The value for each row's key, or null.
    pub fn find(&self, keys: &[ArrayRef]) -> Result<ArrayRef> {
        let rows: UInt32Array = match &self.index {
            KeyIndex::Numbers(rows) => {
                let numbers = conform(&keys[0], &DataType::Int64)?;
                let numbers = numbers.as_primitive::<Int64Type>();
                numbers.unary_opt(|number| rows.get(&number).copied())
            }
            KeyIndex::Texts(rows) => {
                let mut keys = TextKeys::new(keys)?;
                (0..keys.rows())
                    .map(|row| rows.get(keys.at(row)?).copied())
                    .collect()
            }
        };
        // `take` reads row 0 even for a null index.
        if self.values.is_empty() {
            return Ok(new_null_array(self.values.data_type(), rows.len()));
        }
        Ok(take(&self.values, &rows, None)?)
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

fn index_numbers(numbers: &ArrayRef) -> Result<KeyIndex, RepeatedKey> {
    let mut rows = HashMap::default();
    for (number, row) in numbers.as_primitive::<Int64Type>().iter().zip(0..) {
        if let Some(number) = number
            && let Some(earlier) = rows.insert(number, row)
        {
            return Err(RepeatedKey(earlier));
        }
    }
    Ok(KeyIndex::Numbers(rows))
}

fn index_texts(mut keys: TextKeys) -> Result<KeyIndex, RepeatedKey> {
    let mut rows = HashMap::default();
    for row in 0..keys.rows() {
        if let Some(key) = keys.at(row)
            && let Some(earlier) = rows.insert(key.to_vec(), row as u32)
        {
            return Err(RepeatedKey(earlier));
        }
    }
    Ok(KeyIndex::Texts(rows))
}

fn describe_key(names: &[String], columns: &[ArrayRef], row: usize) -> Result<String> {
    let mut parts = Vec::new();
    for (name, values) in names.iter().zip(columns) {
        let text = to_text(&values.slice(row, 1))?;
        parts.push(format!("{name} = {}", shown(text.value(0))));
    }
    Ok(parts.join(", "))
}

/// Spells each row's key as one run of bytes.
struct TextKeys {
    parts: Vec<StringViewArray>,
    key: Vec<u8>,
}

impl TextKeys {
    /// No UTF-8 text holds this byte.
    const SEPARATOR: u8 = 0xff;

    fn new(columns: &[ArrayRef]) -> Result<TextKeys> {
        let mut parts = Vec::new();
        for column in columns {
            let stored = conform(column, &storable(column.data_type()))?;
            parts.push(to_text(&without_negative_zero(&stored))?);
        }
        let key = Vec::new();
        Ok(TextKeys { parts, key })
    }

    fn rows(&self) -> usize {
        self.parts.first().map_or(0, Array::len)
    }

    /// `None` where a part of the key is null.
    fn at(&mut self, row: usize) -> Option<&[u8]> {
        self.key.clear();
        for part in &self.parts {
            if part.is_null(row) {
                return None;
            }
            self.key
                .extend_from_slice(part.value(row).trim().as_bytes());
            self.key.push(Self::SEPARATOR);
        }
        Some(&self.key)
    }
}
