//! What tells a table's rows apart: their table, file, row and item.

use std::sync::Arc;

use arrow::datatypes::{DataType, Field, Schema};
use serde::{Deserialize, Serialize};

use crate::base::table_name::{
    SOURCE_FILE, SOURCE_ITEM, SOURCE_ROW, SOURCE_TABLE, is_system_column,
};
use crate::base::text::sql_names;
use crate::base::values::TEXT;

/// Where a row lies in its input. It holds for one run, and no table stores it.
pub const ROW_POSITION: &str = "_row_position";
/// A hash of a row's values, which no table stores either.
pub const ROW_DIGEST: &str = "_row_digest";

pub fn source_item_type() -> DataType {
    DataType::List(Arc::new(Field::new("element", DataType::Int32, true)))
}

/// Which of the four columns a table has. All have a file and a row.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct RowIdentity {
    has_table: bool,
    has_item: bool,
    /// A query may leave those columns null, or give several rows the same values in them. Such
    /// rows go by their values and positions too.
    pub is_from_query: bool,
}

impl RowIdentity {
    pub fn of(schema: &Schema) -> RowIdentity {
        RowIdentity {
            has_table: schema.index_of(SOURCE_TABLE).is_ok(),
            has_item: schema.index_of(SOURCE_ITEM).is_ok(),
            is_from_query: false,
        }
    }

    pub fn after_query(self, is_from_query: bool) -> RowIdentity {
        RowIdentity {
            is_from_query,
            ..self
        }
    }

    /// What two versions of a table both have.
    pub fn shared_with(self, other: RowIdentity) -> RowIdentity {
        RowIdentity {
            has_table: self.has_table && other.has_table,
            has_item: self.has_item && other.has_item,
            is_from_query: self.is_from_query,
        }
    }

    /// Those that make up a `SourceId`.
    pub fn source_columns(self) -> Vec<&'static str> {
        let table = self.has_table.then_some(SOURCE_TABLE);
        table.into_iter().chain([SOURCE_FILE]).collect()
    }

    /// Those that a table stores, in the order that they sort rows by.
    pub fn columns(self) -> Vec<&'static str> {
        let mut columns = self.source_columns();
        columns.push(SOURCE_ROW);
        columns.extend(self.has_item.then_some(SOURCE_ITEM));
        columns
    }

    /// Those that no two rows share, within one run. They too sort the rows.
    pub fn key_columns(self) -> Vec<&'static str> {
        let mut columns = self.columns();
        if self.is_from_query {
            columns.extend([ROW_DIGEST, ROW_POSITION]);
        }
        columns
    }

    pub fn fields(self) -> Vec<Field> {
        self.columns().into_iter().map(field_of).collect()
    }

    pub fn key_fields(self) -> Vec<Field> {
        self.key_columns().into_iter().map(field_of).collect()
    }

    /// [`Self::columns`], for a `select` or an `order by`.
    pub fn sql(self) -> String {
        self.columns().join(", ")
    }

    pub fn key_sql(self) -> String {
        self.key_columns().join(", ")
    }

    /// SQL that puts the rows of a table in an order that no run changes.
    pub fn order_sql(self, schema: &Schema) -> String {
        if self.is_from_query {
            return format!("{}, {}", self.sql(), digest_sql(schema));
        }
        self.sql()
    }

    /// SQL for a well-mixed number that is the row's own, however the lake was built.
    pub fn hash_sql(self, schema: &Schema) -> String {
        if self.is_from_query {
            return digest_sql(schema);
        }
        let mut parts = self.source_columns();
        parts.extend(self.has_item.then_some("value_spelling(_source_item)"));
        format!("row_hash(concat({}), {SOURCE_ROW})", parts.join(", "))
    }

    /// SQL for a text that is the same for one row in two versions of a table.
    pub fn match_sql(self, schema: &Schema) -> String {
        let mut parts: Vec<String> = self.columns().into_iter().map(String::from).collect();
        parts.extend(self.is_from_query.then(|| digest_sql(schema)));
        let quoted: Vec<String> = parts
            .iter()
            .map(|part| format!("quoted_text({part})"))
            .collect();
        format!("concat_ws(',', {})", quoted.join(", "))
    }

    /// SQL for words such as `a.csv row 3 item [2]`, or `otherwise` for a query's row that has no
    /// number. `prefix` stands before each column's name.
    pub fn words_sql(self, prefix: &str, otherwise: &str) -> String {
        let mut parts = vec![format!(
            "coalesce({prefix}{SOURCE_FILE} || ' row ' || {prefix}{SOURCE_ROW}, '{otherwise}')"
        )];
        if self.has_item {
            parts.push(format!("' item ' || value_spelling({prefix}{SOURCE_ITEM})"));
        }
        if self.has_table {
            parts.push(format!("' of ' || {prefix}{SOURCE_TABLE}"));
        }
        format!("concat({})", parts.join(", "))
    }
}

fn field_of(column: &str) -> Field {
    let data_type = match column {
        SOURCE_TABLE | SOURCE_FILE => TEXT,
        SOURCE_ITEM => source_item_type(),
        _ => DataType::Int64,
    };
    Field::new(column, data_type, true)
}

/// Of all but the columns that the jobs add.
fn digest_sql(schema: &Schema) -> String {
    let names = schema.fields().iter().map(|field| field.name().as_str());
    let mut names: Vec<&str> = names.filter(|name| !is_system_column(name)).collect();
    names.push(SOURCE_ROW);
    format!("row_digest(struct({}))", sql_names(&names))
}
