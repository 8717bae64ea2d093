//! A lookup's table, held in memory by each process that needs it.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, UInt32Array, new_empty_array};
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
    index: Index,
}

enum Index {
    /// One whole number on each side.
    Numbers(HashMap<i64, u32>),
    /// Any other keys match by their text, so 7, 7.0 and '7' are one key.
    Texts(HashMap<Vec<u8>, u32>),
}

/// Calls `visit` with each row's key, or `None` where a part of it is null.
fn each_text_key(keys: &[ArrayRef], mut visit: impl FnMut(Option<&[u8]>)) -> Result<()> {
    let texts = keys
        .iter()
        .map(|key| {
            to_text(&without_negative_zero(&conform(
                key,
                &storable(key.data_type()),
            )?))
        })
        .collect::<Result<Vec<_>>>()?;
    let mut key = Vec::new();
    for row in 0..keys.first().map_or(0, |first| first.len()) {
        key.clear();
        // No UTF-8 text holds this byte.
        texts
            .iter()
            .for_each(|part| key.extend(part.value(row).trim().bytes().chain([0xff])));
        visit(texts.iter().all(|part| part.is_valid(row)).then_some(&key));
    }
    Ok(())
}

impl Lookup {
    /// `ours` are the types of our side of the keys.
    pub fn load(
        name: &TableName,
        table: &Files,
        keys: &[String],
        column: &str,
        ours: &[&DataType],
    ) -> Result<Lookup> {
        let whole = |name: &str| {
            let (field, mut parts) = (table.schema.field_with_name(name)?.clone(), Vec::new());
            parts.push(new_empty_array(field.data_type()));
            table.read(&Arc::new(Schema::new(vec![field])), &mut |batch| {
                parts.extend_from_slice(batch.columns());
                Ok(())
            })?;
            Ok::<_, Error>(concat(
                &parts.iter().map(AsRef::as_ref).collect::<Vec<_>>(),
            )?)
        };
        let theirs = keys
            .iter()
            .map(|key| whole(key))
            .collect::<Result<Vec<_>>>()?;
        let mut repeated = None;
        let index = match (&theirs[..], ours) {
            ([key], [own]) if key.data_type().is_integer() && own.is_integer() => {
                let (numbers, mut rows) = (conform(key, &DataType::Int64)?, HashMap::default());
                for (number, row) in numbers.as_primitive::<Int64Type>().iter().zip(0..) {
                    repeated = repeated.or(number.and_then(|number| rows.insert(number, row)));
                }
                Index::Numbers(rows)
            }
            _ => {
                let (mut rows, mut row) = (HashMap::default(), 0);
                each_text_key(&theirs, |key| {
                    repeated = repeated.or(key.and_then(|key| rows.insert(key.to_vec(), row)));
                    row += 1;
                })?;
                Index::Texts(rows)
            }
        };
        if let Some(row) = repeated {
            let parts = keys.iter().zip(&theirs).map(|(name, values)| {
                Ok(format!(
                    "{name} = {}",
                    shown(to_text(&values.slice(row as usize, 1))?.value(0))
                ))
            });
            let key = parts.collect::<Result<Vec<_>>>()?.join(", ");
            return Err(Error::usage(format!(
                "the lookup into {name} is ambiguous: more than one row has {key}; give that table a `unique` rule, or match on more columns"
            )));
        }
        Ok(Lookup {
            values: whole(column)?,
            index,
        })
    }

    pub fn find(&self, keys: &[ArrayRef]) -> Result<ArrayRef> {
        let rows: UInt32Array = match &self.index {
            Index::Numbers(rows) => conform(&keys[0], &DataType::Int64)?
                .as_primitive::<Int64Type>()
                .unary_opt(|number| rows.get(&number).copied()),
            Index::Texts(rows) => {
                let mut found = Vec::new();
                each_text_key(keys, |key| {
                    found.push(key.and_then(|key| rows.get(key).copied()))
                })?;
                found.into()
            }
        };
        if self.values.is_empty() {
            return Ok(arrow::array::new_null_array(
                self.values.data_type(),
                rows.len(),
            ));
        }
        Ok(take(&self.values, &rows, None)?)
    }
}
