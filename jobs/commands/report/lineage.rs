//! A card for each table, in a column for each layer.

use maud::{Markup, html};

use super::html::text;
use super::lake_view::LakeView;
use crate::base::table_name::Layer;
use crate::base::text::{counted, grouped};
use crate::lake::Snapshot;
use crate::pipeline::TableSpec;

pub fn section(lake: &LakeView) -> Markup {
    html! {
        h2 { "Tables and lineage" }
        div.grid {
            @for layer in Layer::JOBS {
                div {
                    @for spec in lake.specs().iter().filter(|spec| spec.name.layer == *layer) {
                        (card(lake, spec))
                    }
                }
            }
        }
    }
}

fn card(lake: &LakeView, spec: &TableSpec) -> Markup {
    let name = text(&spec.name);
    let layer = spec.name.layer;
    let table = lake.table(&spec.name);
    let has_section = table.is_some() && layer != Layer::Bronze;
    let rows = table.map_or("not built".into(), |table| counted(table.rows(), "row"));
    let not_kept = if layer == Layer::Silver {
        "rejected"
    } else {
        "unallocated"
    };

    html! {
        div class={ "card " (layer.name()) } {
            strong { (rows) }
            @if has_section {
                a href={ "#" (name) } { (name) }
            } @else {
                (name)
            }
            small {
                (origin(spec, table))
                @if let Some(side_table) = lake.table(&spec.name.side_table()) {
                    "; " (grouped(side_table.rows())) " " (not_kept)
                }
            }
        }
    }
}

fn origin(spec: &TableSpec, table: Option<&Snapshot>) -> String {
    if let Some(table) = table
        && spec.name.layer == Layer::Bronze
    {
        let files = table.state.sources.len() as u64;
        return format!("from {}", counted(files, "source file"));
    }
    if spec.inputs.is_empty() {
        return String::new();
    }

    let inputs: Vec<String> = spec.inputs.iter().map(text).collect();
    format!("from {}", inputs.join(", "))
}
