//! Where a table's rows went, as a sum that adds up in view.

use maud::{Markup, html};

use super::html::{bar_width, percent};
use super::lake_view::LakeView;
use crate::base::table_name::Layer;
use crate::base::text::{counted, grouped};
use crate::lake::{Snapshot, Source};
use crate::pipeline::TableSpec;

/// Of a bronze or silver table, over all its sources.
pub struct Account {
    pub erased: u64,
    pub filtered: u64,
    pub rejected: u64,
    pub superseded: u64,
    pub written: u64,
}

impl Account {
    pub fn of(table: &Snapshot) -> Account {
        let state = &table.state;
        Account {
            erased: state.total(Source::rows_erased),
            filtered: state.total(Source::rows_filtered),
            rejected: state.total(Source::rows_rejected),
            superseded: state.total(Source::rows_superseded),
            written: state.rows(),
        }
    }

    pub fn read(&self) -> u64 {
        self.erased + self.filtered + self.rejected + self.superseded + self.written
    }
}

pub fn section(lake: &LakeView, spec: &TableSpec, table: &Snapshot) -> Markup {
    let account = Account::of(table);
    let files = counted(table.state.sources.len() as u64, "source file");
    match spec.name.layer {
        Layer::Silver => {
            let parts = [
                ("filtered", account.filtered),
                ("rejected", account.rejected),
                ("superseded", account.superseded),
                ("written", account.written),
            ];
            sum(account.read(), &files, &parts)
        }
        Layer::Bronze if account.erased > 0 => sum(
            account.read(),
            &files,
            &[("erased", account.erased), ("written", account.written)],
        ),
        Layer::Bronze => {
            html! { p { (counted(account.read(), "row")) " read from " (files) ", and all written." } }
        }
        _ => gold_account(lake, spec, table),
    }
}

fn sum(read: u64, files: &str, parts: &[(&str, u64)]) -> Markup {
    html! {
        div.sum {
            span.term { b { (grouped(read)) } small { "read from " (files) } }
            @for (position, (name, rows)) in parts.iter().enumerate() {
                span.sign { @if position == 0 { "=" } @else { "+" } }
                span class={ "term " (name) } { b { (grouped(*rows)) } small { (name) ", " (percent(*rows, read)) } }
            }
        }
        div.split {
            @for (name, rows) in parts { i class=(name) style=(bar_width(*rows, read)) {} }
        }
    }
}

/// Gold drops no row: it makes its own.
fn gold_account(lake: &LakeView, spec: &TableSpec, table: &Snapshot) -> Markup {
    let inputs = spec.inputs.iter().filter_map(|name| lake.table(name));
    let inputs: Vec<String> = inputs
        .map(|input| format!("{} of {}", counted(input.rows(), "row"), input.name))
        .collect();
    html! {
        p {
            (counted(table.rows(), "row")) " written"
            @if !inputs.is_empty() { ", from the " (inputs.join(" and the ")) }
            @if let Some(side_table) = lake.table(&spec.name.side_table()) {
                "; " (grouped(side_table.rows())) " unallocated"
            }
            "."
        }
    }
}
