//! A table as fixed-width text, as census products are published, and its layout.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, RecordBatch, StringViewArray, UInt64Array};
use arrow::datatypes::Field;
use bigdecimal::{BigDecimal, RoundingMode};

use super::table::TableExport;
use crate::base::error::{Error, Result};
use crate::base::render::write_text;
use crate::base::text::{HIDDEN, printable, shown};
use crate::base::values::{to_text, type_name};
use crate::pipeline::rules::find_column;
use crate::pipeline::{FixedColumn, FixedWidth};

pub fn write(export: &mut TableExport, settings: &FixedWidth) -> Result<()> {
    let table = export.table.clone();
    let find = |column: &FixedColumn| find_column(&table.schema, &column.name.value);
    let fields: Vec<&Field> = settings
        .layout
        .iter()
        .map(find)
        .collect::<Result<_, _>>()
        .map_err(Error::usage)?;

    let plan = export.sorted("true")?;
    let file_name = export.file_name("txt");
    let session = &export.session;
    export.exports.write_bytes(&file_name, |file| {
        session.stream(&plan, &mut |batch| {
            write_text(
                file,
                &lines(&batch, &fields, settings).map_err(|error| error.at(&file_name))?,
            )
        })
    })?;
    export.write_batch(&export.file_name("layout.csv"), &layout(&fields, settings)?)
}

fn lines(batch: &RecordBatch, fields: &[&Field], settings: &FixedWidth) -> Result<String> {
    let text_of = |field: &&Field| to_text(&batch[field.name().as_str()]);
    let columns: Vec<StringViewArray> = fields.iter().map(text_of).collect::<Result<_>>()?;

    let mut lines = String::new();
    for row in 0..batch.num_rows() {
        for ((values, field), column) in columns.iter().zip(fields).zip(&settings.layout) {
            let value = values.is_valid(row).then(|| values.value(row));
            let cell = match value {
                Some(HIDDEN) => Ok("*".repeat(column.width)),
                Some(number) if field.data_type().is_numeric() => {
                    number_cell(number, column, settings.pads_with_zeros)
                }
                text => text_cell(text.unwrap_or_default(), column.width),
            };
            lines += &cell.map_err(|problem| {
                let value = shown(value.unwrap_or_default());
                Error::usage(format!(
                    "`{}` has {}, which {problem}",
                    field.name(),
                    printable(&value)
                ))
            })?;
        }
        lines.push('\n');
    }
    Ok(lines)
}

/// Rounded half away from zero, as the number is printed and not as it is stored.
fn number_cell(
    number: &str,
    column: &FixedColumn,
    pads_with_zeros: bool,
) -> Result<String, String> {
    let Ok(number) = number.parse::<BigDecimal>() else {
        return Err("has no digits to write; make it null in the table".into());
    };
    let rounded = number.with_scale_round(column.decimals.into(), RoundingMode::HalfUp);
    let (digits, _) = rounded.into_bigint_and_exponent();
    let width = column.width;
    let cell = if pads_with_zeros {
        format!("{digits:0width$}")
    } else {
        format!("{digits:>width$}")
    };
    fitting(cell, width)
}

fn text_cell(text: &str, width: usize) -> Result<String, String> {
    if text.contains(char::is_control) {
        return Err(
            "has a line break or another control character; replace it in the table".into(),
        );
    }
    fitting(format!("{text:<width$}"), width)
}

/// Nothing is ever cut.
fn fitting(cell: String, width: usize) -> Result<String, String> {
    match cell.chars().count() {
        needed if needed > width => Err(format!(
            "needs a `width` of {needed}, not {width}; raise it"
        )),
        _ => Ok(cell),
    }
}

/// In the form that bronze's `layout` reads.
fn layout(fields: &[&Field], settings: &FixedWidth) -> Result<RecordBatch> {
    let mut starts = Vec::new();
    let mut next = 1;
    for column in &settings.layout {
        starts.push(next);
        next += column.width as u64;
    }
    let texts = |text: fn(&Field) -> String| -> ArrayRef {
        Arc::new(StringViewArray::from_iter_values(
            fields.iter().map(|it| text(it)),
        ))
    };
    let numbers = |number: fn(&FixedColumn) -> u64| -> ArrayRef {
        Arc::new(UInt64Array::from_iter_values(
            settings.layout.iter().map(number),
        ))
    };
    Ok(RecordBatch::try_from_iter([
        ("name", texts(|field| field.name().clone())),
        ("start", Arc::new(UInt64Array::from(starts))),
        ("length", numbers(|column| column.width as u64)),
        ("decimals", numbers(|column| column.decimals.into())),
        (
            "type",
            texts(|field| type_name(field.data_type()).to_string()),
        ),
    ])?)
}
