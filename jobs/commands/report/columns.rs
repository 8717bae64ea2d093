//! A table's columns, with their types and descriptions.

use maud::{Markup, html};

use super::html::text;
use super::lake_view::LakeView;
use crate::base::table_name::is_system_column;
use crate::base::text::{counted, normalise};
use crate::base::values::type_name;
use crate::lake::Snapshot;
use crate::pipeline::TableSpec;

const COLUMNS_SHOWN: usize = 200;

pub fn section(lake: &LakeView, spec: &TableSpec, table: &Snapshot) -> Markup {
    let sensitive = lake.run.sensitive_columns(table);
    let mut fields = table.schema.fields().to_vec();
    fields.retain(|field| !is_system_column(field.name()));
    html! {
        h3 { (counted(fields.len() as u64, "column")) }
        ul.columns {
            @for field in fields.iter().take(COLUMNS_SHOWN) {
                li {
                    (text(field.name())) " " code { (text(type_name(field.data_type()))) }
                    @if sensitive.contains(field.name()) { " " span.badge { "sensitive" } }
                    @if let Some(description) = spec.descriptions.columns.get(&normalise(field.name())) {
                        small { (text(description)) }
                    }
                }
            }
            @if fields.len() > COLUMNS_SHOWN { li.soft { "and " (fields.len() - COLUMNS_SHOWN) " more" } }
        }
    }
}
