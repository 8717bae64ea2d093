//! What a silver table reads: one table, several, or a query.

use crate::base::table_name::{Layer, TableName};
use crate::base::yaml::{Fields, Key, Placed, Shape, Value, key};
use crate::pipeline::scope::TableMentions;

const QUERY_KEYS: &[Key] = &[key(
    "sql",
    Shape::Scalar,
    "Any query over bronze and silver. It is run again whenever one of its tables changes.",
)];

pub const FROM: Key = key(
    "from",
    Shape::Either(&[Shape::Scalars, Shape::Section(QUERY_KEYS)]),
    "A bronze or silver table; a list of them, united by column name; or a query.",
);

pub enum SilverFrom {
    Table(TableName),
    Union(Vec<TableName>),
    Query(Placed),
}

impl SilverFrom {
    pub(super) fn read(table: &Fields, mentions: &mut TableMentions) -> Option<SilverFrom> {
        let node = table.required("from")?;
        match node.value {
            Value::Scalar { .. } => mentions.note_required(table, "from").map(SilverFrom::Table),
            Value::List(_) => read_union(table, mentions),
            Value::Map(_) => {
                let query = table.reader.fields(node, QUERY_KEYS).required("sql")?;
                mentions
                    .note_query(table.reader, query)
                    .map(SilverFrom::Query)
            }
        }
    }

    /// The tables whose rows it takes one by one. A query has none.
    pub fn tables(&self) -> &[TableName] {
        match self {
            SilverFrom::Table(name) => std::slice::from_ref(name),
            SilverFrom::Union(names) => names,
            SilverFrom::Query(_) => &[],
        }
    }

    pub fn is_query(&self) -> bool {
        matches!(self, SilverFrom::Query(_))
    }

    /// Whether silver tables have typed and trimmed all of it.
    pub fn is_silver(&self) -> bool {
        let is_silver = |name: &TableName| name.layer == Layer::Silver;
        !self.is_query() && self.tables().iter().all(is_silver)
    }
}

impl std::fmt::Display for SilverFrom {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        if self.is_query() {
            return f.write_str("the query");
        }
        let names: Vec<String> = self.tables().iter().map(ToString::to_string).collect();
        f.write_str(&names.join(" or "))
    }
}

fn read_union(table: &Fields, mentions: &mut TableMentions) -> Option<SilverFrom> {
    let listed = table.all_placed("from");
    if listed.is_empty() {
        return table
            .reader
            .refuse(table.get("from")?, "list at least one table");
    }

    let mut names = Vec::new();
    for text in listed {
        let name = mentions.note(text.clone());
        if name.is_some() && names.contains(&name) {
            let problem = format!("{} is listed twice; remove one", text.value);
            table.reader.problems.add(&text.place, problem);
        }
        names.push(name);
    }
    names
        .into_iter()
        .collect::<Option<_>>()
        .map(SilverFrom::Union)
}
