//! Checks whose verdict on a row depends on other rows. Each is a query for the rows that fail.

use arrow::datatypes::{DataType, Field, Schema};

use super::common::{Check, ConfiguredCheck, Takes, describe, group_key, switched_on};
use crate::base::table_name::{SOURCE_FILE, SOURCE_ROW, TableName, is_system_column};
use crate::base::text::{sql_name, sql_text};
use crate::base::values::type_name;
use crate::base::yaml::{Key, Node, Reader, Shape, key};
use crate::pipeline::rules::sql_test::{ROWS, Test};
use crate::pipeline::rules::subject::{Subject, find_column};

const UNIQUE_KEYS: &[Key] = &[
    key(
        "keep",
        Shape::Choice(&["first", "last"]),
        "Which of the equal rows stays. Default: `first`.",
    ),
    key(
        "order_by",
        Shape::Scalars,
        "Columns that order equal rows, ascending; numbers in text go by value. A null never \
         wins. Ties go by file name, edition, then row. `_loaded_at` orders by load time.",
    ),
    key(
        "nulls_equal",
        Shape::Flag,
        "Compare nulls as values instead of following `if_null`. Default: true only with \
         `columns: all`.",
    ),
];
const REFERENCES_KEYS: &[Key] = &[
    key("table", Shape::Scalar, "The other table."),
    key(
        "columns",
        Shape::Scalars,
        "Its columns, in the order of ours. Default: the same names.",
    ),
];
const OUTLIER_KEYS: &[Key] = &[
    key(
        "threshold",
        Shape::Scalar,
        "The largest modified z-score that passes. Default: 3.5.",
    ),
    key(
        "by",
        Shape::Scalars,
        "Columns whose groups are judged apart.",
    ),
];

pub const CHECKS: &[Check] = &[
    Check {
        key: key(
            "unique",
            Shape::Either(&[Shape::Flag, Shape::Section(UNIQUE_KEYS)]),
            "Of the rows that share these columns, across all files and runs, one stays. Rows \
             that an earlier rule rejected do not compete.",
        ),
        example: "columns: [payment, pickup_at], unique: {keep: last, order_by: dropoff_at}",
        takes: Takes::Together,
        read: UniqueCheck::read,
    },
    Check {
        key: key(
            "references",
            Shape::Either(&[Shape::Scalar, Shape::Section(REFERENCES_KEYS)]),
            "The value is in another table: `layer.table.column`, or `{table, columns}` for a key \
             of several columns. Text is trimmed on both sides. Unlike a foreign key in SQL, a \
             null fails unless the rule has `if_null: pass`.",
        ),
        example: "column: payment, references: bronze.payments.code",
        takes: Takes::Together,
        read: ReferencesCheck::read,
    },
    Check {
        key: key(
            "outlier",
            Shape::Either(&[Shape::Scalar, Shape::Section(OUTLIER_KEYS)]),
            "The number's modified z-score, 0.6745 x distance from the median / MAD, is within \
             the threshold. Takes `true`, a threshold or the options below. Median and MAD come \
             from all rows that reach the rule. Where MAD is 0, the score is distance / (1.2533 x \
             mean distance).",
        ),
        example: "column: fare, outlier: {threshold: 5, by: payment}",
        takes: Takes::Each,
        read: OutlierCheck::read,
    },
];

#[derive(Default)]
struct UniqueCheck {
    keeps_last: bool,
    order_by: Vec<String>,
    nulls_equal: Option<bool>,
}

impl UniqueCheck {
    fn read(reader: &Reader, node: &Node) -> Option<ConfiguredCheck> {
        let check = if node.is_map() {
            let fields = reader.fields(node, UNIQUE_KEYS);
            let keeps_last = fields.choice("keep", &[("first", false), ("last", true)]);
            UniqueCheck {
                keeps_last: keeps_last.unwrap_or(false),
                order_by: fields.texts("order_by"),
                nulls_equal: fields.flag("nulls_equal"),
            }
        } else {
            switched_on(reader, node)?;
            UniqueCheck::default()
        };
        Some(ConfiguredCheck::new(move |subject| check.test(subject)))
    }

    fn test(&self, subject: &Subject) -> Result<Test, String> {
        const SHOWN_KEYS: usize = 8;

        let keys = subject.names();
        let order_by = subject.find_all(&self.order_by)?;
        let compares_nulls = self.nulls_equal.unwrap_or(subject.is_every_column);

        let described = describe(&keys[..keys.len().min(SHOWN_KEYS)]);
        let window = self.window(subject, &order_by);
        let competes = if compares_nulls {
            "true".into()
        } else {
            all_present(&keys)
        };
        let sql = format!(
            "select _source_file, _source_row,
                    concat({described}, ' repeats ', _kept_file, ' row ', _kept_row) as _reason
             from (select *, row_number() {window} as _place,
                          first_value(_source_file) {window} as _kept_file,
                          first_value(_source_row) {window} as _kept_row
                   from {ROWS} where {competes})
             where _place > 1"
        );

        Ok(Test::Across {
            sql,
            reads: [keys, order_by].concat(),
            other_table: None,
            compares_files: true,
            compares_nulls,
        })
    }

    /// A window over equal rows, in which the one that stays comes first.
    fn window(&self, subject: &Subject, order_by: &[String]) -> String {
        let keys: Vec<String> = subject
            .fields
            .iter()
            .map(|field| number_key(field, &sql_name(field.name())))
            .collect();

        let direction = if self.keeps_last { "desc" } else { "asc" };
        let tie_breakers = [SOURCE_FILE, SOURCE_ROW];
        let order: Vec<String> = order_by
            .iter()
            .map(String::as_str)
            .chain(tie_breakers)
            .flat_map(|column| sort_values(subject.schema, column))
            .map(|value| format!("{value} {direction} nulls last"))
            .collect();

        format!(
            "over (partition by {} order by {} rows unbounded preceding)",
            keys.join(", "),
            order.join(", ")
        )
    }
}

/// SQL for the values that put rows in the order of `column`.
fn sort_values(schema: &Schema, column: &str) -> Vec<String> {
    if column == SOURCE_FILE {
        return vec![format!("edition_order({column})")];
    }

    let value = sql_name(column);
    let is_text = schema
        .field_with_name(column)
        .is_ok_and(|field| field.data_type().is_string());
    if is_text && !is_system_column(column) {
        // Numbers in text go by value.
        return vec![format!("try_cast({value} as double)"), value];
    }
    vec![value]
}

struct ReferencesCheck {
    table: TableName,
    /// Empty when they have the same names as ours.
    their_columns: Vec<String>,
}

impl ReferencesCheck {
    fn read(reader: &Reader, node: &Node) -> Option<ConfiguredCheck> {
        let check = if node.is_map() {
            Self::from_mapping(reader, node)?
        } else {
            Self::from_path(reader, node)?
        };
        Some(ConfiguredCheck {
            other_table: Some(node.placing(check.table.clone())),
            ..ConfiguredCheck::new(move |subject| check.test(subject))
        })
    }

    fn from_mapping(reader: &Reader, node: &Node) -> Option<ReferencesCheck> {
        let fields = reader.fields(node, REFERENCES_KEYS);
        let table = fields.required_text("table")?;
        let their_columns = fields.texts("columns");
        Some(ReferencesCheck {
            table: table_named(&table.value, reader, node)?,
            their_columns,
        })
    }

    /// `layer.table.column`, or only `layer.table`.
    fn from_path(reader: &Reader, node: &Node) -> Option<ReferencesCheck> {
        let path = reader.text(node)?;
        let mut parts = path.splitn(3, '.');
        let table = parts.by_ref().take(2).collect::<Vec<_>>().join(".");
        Some(ReferencesCheck {
            table: table_named(&table, reader, node)?,
            their_columns: parts.map(String::from).collect(),
        })
    }

    fn test(&self, subject: &Subject) -> Result<Test, String> {
        let table = &self.table;
        let ours = subject.names();
        let theirs = if self.their_columns.is_empty() {
            &ours
        } else {
            &self.their_columns
        };
        if theirs.len() != ours.len() {
            return Err(format!(
                "the rule has {} columns, and names {} of {table}",
                ours.len(),
                theirs.len()
            ));
        }

        let mut equalities = Vec::new();
        for (own, their_name) in subject.fields.iter().zip(theirs) {
            equalities.push(self.equality(own, their_name, subject.other)?);
        }

        let sql = format!(
            "select _source_file, _source_row, concat({described}, {complaint}) as _reason
             from {ROWS}
             where {has_key} and not exists (select 1 from {other} as _other where {is_match})",
            described = describe(&ours),
            complaint = sql_text(&format!(" is not in {table}")),
            has_key = all_present(&ours),
            other = table.sql(),
            is_match = equalities.join(" and "),
        );
        Ok(Test::Across {
            sql,
            reads: ours,
            other_table: Some(table.clone()),
            compares_files: false,
            compares_nulls: false,
        })
    }

    /// SQL for one of our columns being equal to theirs.
    fn equality(
        &self,
        own: &Field,
        their_name: &str,
        their_schema: Option<&Schema>,
    ) -> Result<String, String> {
        // While their columns are not known, ours stands in.
        let their = match their_schema {
            Some(schema) => find_column(schema, their_name)?,
            None => own,
        };

        let own_type = own.data_type();
        let their_type = their.data_type();
        let are_known = !own_type.is_null() && !their_type.is_null();
        if are_known && own_type.is_string() != their_type.is_string() {
            return Err(format!(
                "`{}` is of type {}, and {}.{their_name} of type {}; give both one type",
                own.name(),
                type_name(own_type),
                self.table,
                type_name(their_type)
            ));
        }
        Ok(format!(
            "{} = {}",
            match_key("_other", their),
            match_key(ROWS, own)
        ))
    }
}

fn table_named(name: &str, reader: &Reader, node: &Node) -> Option<TableName> {
    let problem = "name the table with its layer, as in silver.zones.id";
    reader.accept(node, TableName::parse(name).ok_or(problem))
}

/// One side of a match, as a lookup would take it.
fn match_key(table: &str, field: &Field) -> String {
    let value = format!("{table}.{}", sql_name(field.name()));
    if field.data_type().is_string() {
        format!("trimmed_text({value})")
    } else {
        number_key(field, &value)
    }
}

struct OutlierCheck {
    threshold: f64,
    by: Vec<String>,
}

impl OutlierCheck {
    const DEFAULT_THRESHOLD: f64 = 3.5;

    fn read(reader: &Reader, node: &Node) -> Option<ConfiguredCheck> {
        let mut check = OutlierCheck {
            threshold: Self::DEFAULT_THRESHOLD,
            by: Vec::new(),
        };
        if node.is_map() {
            let fields = reader.fields(node, OUTLIER_KEYS);
            check.by = fields.texts("by");
            if let Some(threshold) = fields.get("threshold") {
                check.threshold = Self::read_threshold(reader, threshold)?;
            }
        } else {
            check.threshold = Self::read_threshold(reader, node)?;
        }
        Some(ConfiguredCheck::new(move |subject| check.test(subject)))
    }

    fn read_threshold(reader: &Reader, node: &Node) -> Option<f64> {
        if reader.text(node)? == "true" {
            return Some(Self::DEFAULT_THRESHOLD);
        }
        let threshold: f64 = reader.parsed(node, "a number")?;
        if !threshold.is_finite() || threshold <= 0.0 {
            return reader.refuse(node, "the threshold must be above 0");
        }
        Some(threshold)
    }

    fn test(&self, subject: &Subject) -> Result<Test, String> {
        subject.require("a number", DataType::is_numeric)?;
        let by = subject.find_all(&self.by)?;

        // NaN and the infinities take no part in the median, and always fail.
        let sql = format!(
            "with _given as (select _source_file, _source_row, {group} as _group,
                                    cast({value} as double) as _x, {described} as _described
                             from {ROWS} where {value} is not null),
                  _finite as (select _group, _x from _given
                              where not isnan(_x) and abs(_x) < cast('inf' as double)),
                  _middle as (select _group, median(_x) as _median from _finite group by _group),
                  _spread as (select _group, _median, median(abs(_x - _median)) as _mad,
                                     avg(abs(_x - _median)) as _mean
                              from _finite join _middle using (_group) group by _group, _median)
             select _source_file, _source_row,
                    concat(_described, ' is an outlier (median ', value_text(_median),
                           ', MAD ', value_text(_mad), ')') as _reason
             from _spread right join _given using (_group)
             where _median is null or isnan(_x)
                or abs(_x - _median) > {threshold:?}
                   * case when _mad > 0 then _mad / 0.6745 else _mean * 1.2533 end",
            group = group_key(&by),
            value = subject.sql(),
            described = describe(&subject.names()),
            threshold = self.threshold,
        );
        Ok(Test::Across {
            sql,
            reads: [subject.names(), by].concat(),
            other_table: None,
            compares_files: true,
            compares_nulls: false,
        })
    }
}

fn all_present(columns: &[String]) -> String {
    columns
        .iter()
        .map(|column| format!("{} is not null", sql_name(column)))
        .collect::<Vec<_>>()
        .join(" and ")
}

/// Equal doubles must be one key, also where their bits differ.
fn number_key(field: &Field, value: &str) -> String {
    if field.data_type().is_floating() {
        format!("number_key({value})")
    } else {
        value.into()
    }
}
