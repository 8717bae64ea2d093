//! What names mean at one place in a query. Their case does not count.

use std::sync::Arc;

use arrow::datatypes::Field;
use chrono_tz::Tz;
use datafusion::common::DFSchema;
use datafusion::error::Result as PlanResult;
use datafusion::logical_expr::{Expr, cast};

use super::{Typed, refused};
use crate::base::spark_sql::SparkType;
use crate::base::text::{normalise, unknown};

#[derive(Debug, Clone)]
pub struct Column {
    /// Such as `silver.trips`, or an alias.
    pub qualifier: Vec<String>,
    pub name: String,
    pub value: Typed,
    /// One side's key after `using`, which only its qualified name finds.
    pub is_hidden: bool,
}

pub fn is_same_name(left: &str, right: &str) -> bool {
    left.eq_ignore_ascii_case(right)
        || (!left.is_ascii() && left.to_lowercase() == right.to_lowercase())
}

impl Column {
    pub fn new(name: impl Into<String>, value: Typed) -> Column {
        Column {
            qualifier: Vec::new(),
            name: name.into(),
            value,
            is_hidden: false,
        }
    }

    /// Those of a schema, each in the Arrow type of its Spark type.
    pub fn all_of(schema: &DFSchema, zone: Tz) -> Vec<Column> {
        let mut columns = Vec::new();
        for (table, field) in schema.iter() {
            let data_type = SparkType::from_arrow(field.data_type());
            let mut expr = Expr::from((table, field));
            if *field.data_type() != data_type.to_arrow(zone) {
                expr = cast(expr, data_type.to_arrow(zone));
            }
            columns.push(Column {
                qualifier: table.map(|table| table.to_vec()).unwrap_or_default(),
                ..Column::new(field.name(), Typed::new(expr, data_type))
            });
        }
        columns
    }

    pub fn is_in(&self, qualifier: &[String]) -> bool {
        if qualifier.is_empty() {
            return !self.is_hidden;
        }
        let mut pairs = self.qualifier.iter().rev().zip(qualifier.iter().rev());
        qualifier.len() <= self.qualifier.len()
            && pairs.all(|(own, wanted)| is_same_name(own, wanted))
    }
}

#[derive(Default)]
pub struct Scope<'a> {
    pub columns: &'a [Column],
    /// Where a name is looked for next.
    pub fallback: Option<&'a Scope<'a>>,
    /// The fallback is the query round this one.
    pub is_subquery: bool,
}

/// A column, and the names of fields within it.
pub struct Found<'p> {
    pub value: Typed,
    pub fields: &'p [String],
}

impl<'a> Scope<'a> {
    pub fn of(columns: &'a [Column]) -> Scope<'a> {
        Scope {
            columns,
            ..Scope::default()
        }
    }

    pub fn before(columns: &'a [Column], fallback: &'a Scope<'a>) -> Scope<'a> {
        Scope {
            columns,
            fallback: Some(fallback),
            is_subquery: false,
        }
    }

    /// That of a subquery, before it has any table.
    pub fn inside(outer: &'a Scope<'a>) -> Scope<'a> {
        Scope {
            columns: &[],
            fallback: Some(outer),
            is_subquery: true,
        }
    }

    pub fn find<'p>(&self, path: &'p [String], zone: Tz) -> PlanResult<Option<Found<'p>>> {
        // `a.b` is a column of the table `a` before it is a field of the column `a`.
        for split in (0..path.len().min(3)).rev() {
            let is_named =
                |own: &&Column| is_same_name(&own.name, &path[split]) && own.is_in(&path[..split]);
            let mut named = self.columns.iter().filter(is_named);
            let Some(column) = named.next() else {
                continue;
            };
            if named.any(|other| other.value.expr != column.value.expr) {
                return refused(format!(
                    "`{}` is ambiguous; put its table's name or alias before it",
                    path.join(".")
                ));
            }
            return Ok(Some(Found {
                value: column.value.clone(),
                fields: &path[split + 1..],
            }));
        }

        let Some(fallback) = self.fallback else {
            return Ok(None);
        };
        let mut found = fallback.find(path, zone)?;
        if self.is_subquery
            && let Some(Found { value, .. }) = &mut found
        {
            let Expr::Column(column) = &value.expr else {
                return refused(format!(
                    "a subquery cannot use `{}` from this far out; write a join",
                    path.join(".")
                ));
            };
            let field = Field::new(&column.name, value.data_type.to_arrow(zone), true);
            value.expr = Expr::OuterReferenceColumn(Arc::new(field), column.clone());
        }
        Ok(found)
    }

    pub fn unknown_column(&self, path: &[String]) -> String {
        let written = path.join(".");
        let scopes = std::iter::successors(Some(self), |scope| scope.fallback);
        let names = scopes
            .flat_map(|scope| scope.columns)
            .map(|column| &column.name);
        // Our own columns start with `_`, and are offered only for a name that does too.
        let offered: Vec<&String> = names
            .filter(|name| written.starts_with('_') || !name.starts_with('_'))
            .collect();

        let stored = normalise(&written);
        if offered.contains(&&stored) {
            return format!("unknown column `{written}`; in the lake it is named `{stored}`");
        }
        unknown("column", &written, offered)
    }
}
