//! What a table's settings may refer to: files, region layers and other tables.

use std::collections::BTreeMap;

use datafusion::sql::parser::DFParser;
use datafusion::sql::resolve::resolve_table_references;

use super::region::Region;
use super::rules::LoadYaml;
use crate::base::dialect::{TRY_SPARK, spark_text};
use crate::base::error::without_tree;
use crate::base::location::Location;
use crate::base::spark_sql;
use crate::base::table_name::TableName;
use crate::base::text::unknown;
use crate::base::yaml::{Fields, Node, Placed, Reader};

pub struct Scope<'a> {
    /// The pipeline file.
    pub file: &'a Location,
    pub data: &'a Location,
    pub regions: &'a BTreeMap<String, Region>,
    pub load_yaml: LoadYaml<'a>,
}

impl Scope<'_> {
    /// The name of the region layer that `key` must give.
    pub fn region(&self, fields: &Fields, key: &str) -> Option<String> {
        self.region_at(fields.reader, fields.required(key)?)
    }

    /// The name of the region layer that `node` gives.
    pub fn region_at(&self, reader: &Reader, node: &Node) -> Option<String> {
        let name = reader.text(node)?;
        if !self.regions.contains_key(&name) {
            return reader.refuse(node, unknown("region layer", &name, self.regions.keys()));
        }
        Some(name)
    }
}

/// The tables that one table reads, as they are written. `order` checks the names.
///
/// They are collected on the side, as mistakes are, so that they are checked also when the rest of
/// the table's settings cannot be read.
#[derive(Default)]
pub struct TableMentions {
    pub names: Vec<Placed>,
}

impl TableMentions {
    /// Gives the name too, if it has the form of one.
    pub fn note(&mut self, text: Placed) -> Option<TableName> {
        let name = TableName::parse(&text.value);
        self.names.push(text);
        name
    }

    /// Notes the table that `key` must give.
    pub fn note_required(&mut self, fields: &Fields, key: &str) -> Option<TableName> {
        self.note(fields.required_text(key)?)
    }

    /// Reads a query, and notes its tables.
    pub fn note_query(&mut self, reader: &Reader, node: &Node) -> Option<Placed> {
        let sql = reader.sql(node)?;
        for name in reader.accept(node, tables_in(&sql))? {
            self.note(node.placing(name));
        }
        Some(node.placing(sql))
    }

    /// Notes the tables that an expression's subqueries name. One that does not parse is refused
    /// when it is planned.
    pub fn note_subqueries(&mut self, sql: &Placed) {
        let named = match spark_text(&sql.value) {
            Some(text) => spark_sql::tables_in(&text, false),
            None => tables_in(&format!("select ({}\n)", sql.value)),
        };
        let named = named.unwrap_or_default();
        // Names such as `_rows` are a table check's own.
        for name in named.into_iter().filter(|name| !name.starts_with('_')) {
            self.note(Placed {
                value: name,
                place: sql.place.clone(),
            });
        }
    }
}

/// The tables that a query names.
pub fn tables_in(sql: &str) -> Result<Vec<String>, String> {
    const TABLE_FUNCTIONS: [&str; 3] = ["generate_series", "range", "unnest"];
    const SPARK_GENERATORS: [&str; 4] = ["explode", "posexplode", "inline", "stack"];

    if let Some(text) = spark_text(sql) {
        return spark_sql::tables_in(&text, true);
    }
    let statements = DFParser::parse_sql(sql).map_err(|error| {
        let message = without_tree(&error.strip_backtrace());
        match spark_sql::parse_query(sql) {
            Ok(_) => format!("{message}; {TRY_SPARK}"),
            Err(_) => message,
        }
    })?;
    if statements.len() != 1 {
        return Err("give exactly one query".into());
    }

    let (tables, _common_table_expressions) =
        resolve_table_references(&statements[0], true).map_err(|error| error.strip_backtrace())?;
    if let Some(generator) = tables
        .iter()
        .find(|name| SPARK_GENERATORS.contains(&name.to_string().as_str()))
    {
        return Err(format!("`{generator}` is no table; {TRY_SPARK}"));
    }
    let names = tables.iter().map(ToString::to_string);
    Ok(names
        .filter(|name| !TABLE_FUNCTIONS.contains(&name.as_str()))
        .collect())
}
