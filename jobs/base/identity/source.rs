//! The unit of work: the rows that came from one file, by way of one input.

use std::borrow::Borrow;
use std::fmt;
use std::sync::Arc;

use serde::{Deserialize, Serialize, Serializer};

use crate::base::table_name::TableName;

/// Stands between the table and the file. No path can hold it.
const SEPARATOR: char = '\0';
/// Stands between the tables, outermost first, when one union reads another.
const THROUGH: char = '/';

/// A row's `_source_file` and, after a union, its `_source_table`. Tables are redone, gated and
/// accounted for source by source.
///
/// Lakes store its text, which with no table is the file's name.
#[derive(Debug, Clone, Default, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(transparent)]
pub struct SourceId(Arc<str>);

impl SourceId {
    /// The rows of a query may have no file.
    pub fn new(table: Option<&str>, file: Option<&str>) -> SourceId {
        let file = file.unwrap_or_default();
        match table {
            None | Some("") => SourceId(file.into()),
            Some(table) => format!("{table}{SEPARATOR}{file}").into(),
        }
    }

    pub fn table(&self) -> Option<&str> {
        let (table, _) = self.0.split_once(SEPARATOR)?;
        Some(table)
    }

    pub fn file(&self) -> Option<&str> {
        Some(self.file_name()).filter(|file| !file.is_empty())
    }

    /// Empty when there is no file.
    pub fn file_name(&self) -> &str {
        self.0
            .split_once(SEPARATOR)
            .map_or(&self.0, |(_, file)| file)
    }

    /// As in `a.csv row 3 of bronze.orders`.
    pub fn with_row(&self, row: u64) -> String {
        let table = self.table().map(|table| format!(" of {table}"));
        format!(
            "{} row {row}{}",
            self.file_name(),
            table.unwrap_or_default()
        )
    }

    /// What a union calls this source of its input `table`.
    pub fn within(&self, table: &TableName) -> SourceId {
        let tables = match self.table() {
            Some(inner) => format!("{table}{THROUGH}{inner}"),
            None => table.to_string(),
        };
        SourceId::new(Some(&tables), self.file())
    }

    /// Undoes [`Self::within`].
    pub fn in_input(&self) -> Option<(TableName, SourceId)> {
        let tables = self.table()?;
        let (outer, inner) = tables.split_once(THROUGH).unwrap_or((tables, ""));
        let source = SourceId::new(Some(inner), self.file());
        Some((TableName::parse(outer)?, source))
    }
}

impl From<&str> for SourceId {
    fn from(file: &str) -> SourceId {
        SourceId(file.into())
    }
}

impl From<String> for SourceId {
    fn from(file: String) -> SourceId {
        SourceId(file.into())
    }
}

/// So that bronze, whose sources have no table, can look one up by its file.
impl Borrow<str> for SourceId {
    fn borrow(&self) -> &str {
        &self.0
    }
}

impl fmt::Display for SourceId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.file().unwrap_or("the query"))?;
        match self.table() {
            Some(table) => write!(f, " of {table}"),
            None => Ok(()),
        }
    }
}

#[derive(Serialize)]
struct SourceColumns<'a> {
    #[serde(skip_serializing_if = "Option::is_none")]
    source_table: Option<&'a str>,
    source_file: Option<&'a str>,
}

/// For `#[serde(flatten, serialize_with)]`, in what users read.
pub fn as_columns<S: Serializer>(source: &SourceId, serializer: S) -> Result<S::Ok, S::Error> {
    let columns = SourceColumns {
        source_table: source.table(),
        source_file: source.file(),
    };
    columns.serialize(serializer)
}

pub fn as_optional_columns<S: Serializer>(
    source: &Option<SourceId>,
    serializer: S,
) -> Result<S::Ok, S::Error> {
    as_columns(source.as_ref().unwrap_or(&SourceId::default()), serializer)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::table_name::Layer;

    #[test]
    fn a_union_of_unions_keeps_every_way_to_a_file_apart() {
        let file = SourceId::from("in/a.csv");
        let raw = Layer::Bronze.table("raw");
        let united = Layer::Silver.table("united");

        let direct = file.within(&raw);
        let indirect = direct.within(&united);

        assert_eq!(indirect.table(), Some("silver.united/bronze.raw"));
        assert_eq!(indirect.file(), Some("in/a.csv"));
        assert_eq!(indirect.in_input(), Some((united, direct.clone())));
        assert_eq!(direct.in_input(), Some((raw, file.clone())));
        assert_eq!(file.in_input(), None);
    }
}
