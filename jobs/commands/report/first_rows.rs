//! A gold table that has no chart of its own: its first rows.

use arrow::datatypes::FieldRef;
use maud::{Markup, Render, html};

use super::html::{self, Heading, text};
use super::lake_view::LakeView;
use crate::base::error::Result;
use crate::base::table_name::TableName;
use crate::base::text::{counted, sql_names};
use crate::commands::query::QueryRow;

const ROWS_SHOWN: u64 = 12;
const COLUMNS_SHOWN: usize = 10;

pub fn section(lake: &LakeView, name: &TableName) -> Result<Markup> {
    let Some(table) = lake.table(name) else {
        return Ok(html! {});
    };
    let fields = table.schema.fields();
    let fields = &fields[..fields.len().min(COLUMNS_SHOWN)];
    let columns: Vec<&String> = fields.iter().map(|field| field.name()).collect();
    let rows = lake.rows(&format!(
        "select {} from {} limit {ROWS_SHOWN}",
        sql_names(&columns),
        name.sql()
    ))?;

    if let [only] = &rows[..] {
        return Ok(html! {
            div.sum {
                @for (field, value) in fields.iter().zip(cells(only, fields)) {
                    span.term { b { (value) } small { (text(field.name())) } }
                }
            }
        });
    }
    if rows.is_empty() {
        return Ok(html! {});
    }

    let headings: Vec<Heading> = fields.iter().map(heading).collect();
    Ok(html! {
        (html::table(&headings, rows.iter().map(|row| cells(row, fields))))
        @if table.rows() > ROWS_SHOWN {
            p.soft { (ROWS_SHOWN) " of " (counted(table.rows(), "row")) "." }
        }
    })
}

fn heading(field: &FieldRef) -> Heading {
    if field.data_type().is_numeric() {
        Heading::numbers(text(field.name()))
    } else {
        Heading::words(text(field.name()))
    }
}

fn cells(row: &QueryRow, fields: &[FieldRef]) -> Vec<Markup> {
    let mut cells = Vec::new();
    for (column, field) in fields.iter().enumerate() {
        let value = row.real(column);
        let is_rounded =
            field.data_type().is_floating() && value.abs() >= 0.01 && value.fract() != 0.0;
        let shown = if is_rounded {
            format!("{value:.3}")
        } else {
            text(row.text(column))
        };
        cells.push(shown.render());
    }
    cells
}
