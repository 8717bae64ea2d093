//! `reconciles`: our aggregate against another table's.

use arrow::datatypes::{DataType, Schema};

use super::common::{ConfiguredCheck, group_label, parenthesised, table_named, text_is_no_number};
use crate::base::dialect::sql_label;
use crate::base::table_name::TableName;
use crate::base::text::{shown, sql_name, sql_names, sql_text};
use crate::base::yaml::{Fields, Key, Node, Placed, Reader, Shape, key};
use crate::pipeline::rules::limit::Limit;
use crate::pipeline::rules::sql_test::{ROWS, Test};
use crate::pipeline::rules::subject::{Subject, find_column};

/// Two sums of the same doubles differ by their rounding, which is far less than this share.
const ROUNDING: f64 = 1e-12;

pub const RECONCILE_KEYS: &[Key] = &[
    key(
        "sql",
        Shape::Scalar,
        "A SQL aggregate over this table. Default: `count(*)`.",
    ),
    key("table", Shape::Scalar, "The other table."),
    key(
        "table_sql",
        Shape::Scalar,
        "A SQL aggregate over that one. Default: `count(*)`.",
    ),
    key(
        "by",
        Shape::Either(&[Shape::Scalars, Shape::Named(&Shape::Scalar)]),
        "Columns of both whose groups are compared apart, or `their_column: our_column`. They \
         match by their text, as a lookup's do.",
    ),
    key(
        "within",
        Shape::Scalar,
        "The difference that passes: an amount (`0.05`), or a share of theirs (`1%`). Default: 0.",
    ),
];

pub struct Reconciliation {
    table: TableName,
    ours: Side,
    theirs: Side,
    within: Tolerance,
}

struct Side {
    aggregate: String,
    by: Vec<String>,
}

enum Tolerance {
    Amount(f64),
    Percent(f64),
}

impl Reconciliation {
    pub fn read(reader: &Reader, node: &Node) -> Option<ConfiguredCheck> {
        let fields = reader.fields(node, RECONCILE_KEYS);
        let our_sql = fields.sql("sql");
        let their_sql = fields.sql("table_sql");
        let within = Tolerance::read(&fields);
        let table_node = fields.required("table")?;
        let table = table_named(&reader.text(table_node)?, reader, table_node)?;

        let mut ours = Side::new(our_sql.as_ref());
        let mut theirs = Side::new(their_sql.as_ref());
        if fields.get("by").is_some_and(Node::is_map) {
            for (their_column, _, our_column) in fields.entries("by") {
                theirs.by.push(their_column.into());
                ours.by.push(reader.text(our_column)?);
            }
        } else {
            ours.by = fields.texts("by");
            theirs.by.clone_from(&ours.by);
        }

        let other_table = Some(table_node.placing(table.clone()));
        let check = Reconciliation {
            table,
            ours,
            theirs,
            within: within?,
        };
        Some(ConfiguredCheck {
            other_table,
            measures: our_sql.into_iter().chain(their_sql).collect(),
            ..ConfiguredCheck::new(move |subject| check.test(subject))
        })
    }

    fn test(&self, subject: &Subject) -> Result<Test, String> {
        let table = &self.table;
        let our_type = (subject.type_of)(&self.ours.aggregate);
        self.ours.check_is_number(&our_type)?;
        let their_type = (subject.other_type_of)(&self.theirs.aggregate);
        // A manifest in bronze holds its totals as text.
        let is_text = their_type.is_string();
        if !is_text {
            self.theirs.check_is_number(&their_type)?;
        }
        let is_exact = !our_type.is_floating() && !their_type.is_floating();
        let our_cast = (!is_exact).then_some("double");
        let their_cast = our_cast.or(is_text.then_some("decimal(38, 12)"));

        let ours = self.ours.groups_sql(ROWS, Some(subject.schema), our_cast)?;
        let theirs = self
            .theirs
            .groups_sql(&table.sql(), subject.other, their_cast)
            .map_err(|problem| format!("in {table}: {problem}"))?;
        let sql = format!(
            "select concat(coalesce(_ours._group, _theirs._group),
                           case when _ours._key is null then {only_there}
                                when _theirs._key is null then {only_here}
                                else concat({opening}, value_text(_ours._measure), {beside},
                                            value_text(_theirs._measure)) end)
             from {ours} as _ours full join {theirs} as _theirs on _ours._key = _theirs._key
             where _ours._key is null or _theirs._key is null or not ({agree})",
            only_there = sql_text(&format!("only {table} has this group")),
            only_here = sql_text(&format!("{table} lacks this group")),
            opening = sql_text(&format!("{} is ", sql_label(&self.ours.aggregate))),
            beside = sql_text(&format!(
                ", and {} of {table} is ",
                sql_label(&self.theirs.aggregate)
            )),
            agree = self.within.agreement_sql(is_exact),
        );
        Ok(Test::Table {
            sql,
            compares_versions: false,
        })
    }
}

impl Side {
    fn new(sql: Option<&Placed>) -> Side {
        Side {
            aggregate: sql.map_or("count(*)", |sql| &sql.value).into(),
            by: Vec::new(),
        }
    }

    fn check_is_number(&self, data_type: &DataType) -> Result<(), String> {
        let label = sql_label(&self.aggregate);
        if data_type.is_string() {
            return Err(text_is_no_number(&label));
        }
        if !data_type.is_numeric() && !data_type.is_null() {
            return Err(format!("{label} is no number, and `reconciles` needs one"));
        }
        Ok(())
    }

    /// One row for each group, with `_key`, `_group` and `_measure`. While the table's columns are
    /// not known, the names stand as written.
    fn groups_sql(
        &self,
        table: &str,
        schema: Option<&Schema>,
        cast: Option<&str>,
    ) -> Result<String, String> {
        let mut by = self.by.clone();
        if let Some(schema) = schema {
            for name in &mut by {
                *name = find_column(schema, name)?.name().clone();
            }
        }

        let mut key = "''".to_string();
        for column in &by {
            key += &format!(" || ',' || quoted_text(trimmed_text({}))", sql_name(column));
        }
        let mut measure = parenthesised(&self.aggregate);
        if let Some(sql_type) = cast {
            measure = format!("cast({measure} as {sql_type})");
        }
        let grouping = if by.is_empty() {
            String::new()
        } else {
            format!("group by {}", sql_names(&by))
        };
        Ok(format!(
            "(select {key} as _key, {} as _group, {measure} as _measure from {table} {grouping})",
            group_label(&by)
        ))
    }
}

impl Tolerance {
    fn read(fields: &Fields) -> Option<Tolerance> {
        let Some(node) = fields.get("within") else {
            return Some(Tolerance::Amount(0.0));
        };
        let text = fields.reader.text(node)?;
        if text.contains('%') {
            return Limit::read_percent(fields.reader, node).map(Tolerance::Percent);
        }
        match text.trim().parse::<f64>() {
            Ok(amount) if (0.0..1e18).contains(&amount) => Some(Tolerance::Amount(amount)),
            _ => {
                let problem = "is neither an amount (`0.05`) nor a share (`1%`)";
                fields
                    .reader
                    .refuse(node, format!("{} {problem}", shown(&text)))
            }
        }
    }

    /// Never null: the sum of no values counts as 0, and NaN agrees with nothing.
    fn agreement_sql(&self, is_exact: bool) -> String {
        let theirs = "coalesce(_theirs._measure, 0)";
        // The difference is taken in the aggregates' own types, and so is exact where they are.
        let difference = format!("cast(abs(coalesce(_ours._measure, 0) - {theirs}) as double)");
        let size = format!("abs(cast({theirs} as double))");

        let mut allowed = match self {
            Tolerance::Amount(amount) => format!("cast('{amount}' as double)"),
            Tolerance::Percent(percent) => format!("{size} * {percent:?} / 100"),
        };
        allowed += &format!(" * (1 + {ROUNDING:e})");
        if !is_exact {
            allowed += &format!(" + {size} * {ROUNDING:e}");
        }
        format!("not isnan({difference}) and {difference} <= {allowed}")
    }
}
