//! The registry of checks. To add one, add an entry to the list in `row.rs`, `across.rs` or `table.rs`:
//! the reader, the JSON Schemas and docs/rules.md all follow from it.

mod across;
mod row;
mod table;

use arrow::datatypes::DataType;

use super::bind::{Subject, Test};
use crate::base::table_name::TableName;
use crate::base::yaml::{Key, Node, Placed, Reader};

pub struct Check {
    pub key: Key,
    /// A whole rule, less its name.
    pub example: &'static str,
    pub(super) takes: Takes,
    pub(super) read: fn(&Reader, &Node) -> Option<Parsed>,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Takes {
    /// Tests each selected column by itself.
    Each,
    /// Tests the selected columns as one.
    Together,
    NoColumn,
}

pub(super) type Builder = Box<dyn Fn(&Subject) -> Result<Test, String>>;

/// A check whose argument has been read, waiting for its columns.
pub(super) struct Parsed {
    pub build: Builder,
    pub other_table: Option<Placed<TableName>>,
    pub measure: Option<Placed>,
}

fn parsed(build: impl Fn(&Subject) -> Result<Test, String> + 'static) -> Option<Parsed> {
    Some(Parsed {
        build: Box::new(build),
        other_table: None,
        measure: None,
    })
}

/// The argument of a check that can only be switched on.
fn switched_on(reader: &Reader, node: &Node) -> Option<()> {
    if reader.flag(node)? {
        Some(())
    } else {
        reader.refuse(
            node,
            "this check takes only `true`; remove the rule to switch it off",
        )
    }
}

fn is_time(data_type: &DataType) -> bool {
    matches!(data_type, DataType::Date32 | DataType::Timestamp(..))
}

/// SQL for the text `a = 1, b = x` from a row's columns.
fn describe(columns: &[String]) -> String {
    let parts = columns.iter().map(|column| {
        format!(
            "concat({}, value_text({}))",
            crate::base::text::sql_text(&format!("{column} = ")),
            crate::base::text::sql_name(column)
        )
    });
    format!("concat_ws(', ', {})", parts.collect::<Vec<_>>().join(", "))
}

impl Check {
    pub fn judges_table(&self) -> bool {
        table::CHECKS
            .iter()
            .any(|check| check.key.name == self.key.name)
    }

    pub const GROUPS: [(&str, &[Check]); 3] = [
        ("Row checks", row::CHECKS),
        ("Checks across rows", across::CHECKS),
        ("Table checks", table::CHECKS),
    ];
}

pub fn all_checks() -> impl Iterator<Item = &'static Check> {
    Check::GROUPS.into_iter().flat_map(|(_, checks)| checks)
}
