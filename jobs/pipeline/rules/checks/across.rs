//! Checks whose verdict on a row depends on other rows. Each is a query for the rows that fail.

use arrow::datatypes::{DataType, Field, Schema};

use super::common::{Check, ConfiguredCheck, Takes, describe, group_key, switched_on, table_named};
use crate::base::table_name::{SOURCE_FILE, TableName, VALID_TO, is_history, is_system_column};
use crate::base::text::{sql_name, sql_text};
use crate::base::values::type_name;
use crate::base::yaml::{Key, Node, Reader, Shape, key};
use crate::pipeline::rules::sql_test::{ROWS, Test};
use crate::pipeline::rules::subject::{Subject, find_column};

const UNIQUE_KEYS: &[Key] = &[
    key(
        "keep",
        Shape::Choice(&["first", "last", "none"]),
        "Which of the equal rows stays. With `none`, they all fail. Default: `first`.",
    ),
    key(
        "order_by",
        Shape::Scalars,
        "Columns that order equal rows, ascending; numbers in text go by value. A null never \
         wins. Ties go by table, file name, edition, row, then item. `_loaded_at` orders by load time.",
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
             null fails unless the rule has `if_null: pass`. In a history, only current versions \
             count.",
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

/// Which of the equal rows stays.
#[derive(Clone, Copy, Default, PartialEq)]
enum Keep {
    #[default]
    First,
    Last,
    None,
}

#[derive(Default)]
struct UniqueCheck {
    keep: Keep,
    order_by: Vec<String>,
    nulls_equal: Option<bool>,
}

impl UniqueCheck {
    fn read(reader: &Reader, node: &Node) -> Option<ConfiguredCheck> {
        let check = if node.is_map() {
            let fields = reader.fields(node, UNIQUE_KEYS);
            let choices = [
                ("first", Keep::First),
                ("last", Keep::Last),
                ("none", Keep::None),
            ];
            let keep = fields.choice("keep", &choices).unwrap_or_default();
            if keep == Keep::None {
                fields.forbid(&["order_by"], "with `keep: none`");
            }
            UniqueCheck {
                keep,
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
        let competes = if compares_nulls {
            "true".into()
        } else {
            all_present(&keys)
        };
        let rows = format!("{ROWS} where {competes}");
        let sql = match self.keep {
            Keep::None => every_repeat_sql(subject, &rows, &described),
            _ => later_repeats_sql(subject, &rows, &described, &self.window(subject, &order_by)),
        };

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
        let direction = if self.keep == Keep::Last {
            "desc"
        } else {
            "asc"
        };
        let tie_breakers = subject.identity.key_columns();
        let order: Vec<String> = order_by
            .iter()
            .map(String::as_str)
            .chain(tie_breakers)
            .flat_map(|column| sort_values(subject.schema, column))
            .map(|value| format!("{value} {direction} nulls last"))
            .collect();

        format!(
            "over (partition by {} order by {} rows unbounded preceding)",
            partition_keys(subject),
            order.join(", ")
        )
    }
}

fn partition_keys(subject: &Subject) -> String {
    let key = |field: &&Field| number_key(field, &sql_name(field.name()));
    let keys: Vec<String> = subject.fields.iter().map(key).collect();
    keys.join(", ")
}

/// All of `rows` but the first in each `window`, which their reasons name.
fn later_repeats_sql(subject: &Subject, rows: &str, described: &str, window: &str) -> String {
    let identity = subject.identity;
    let mut of_kept_row = String::new();
    for column in identity.columns() {
        of_kept_row += &format!(", first_value({column}) {window} as _kept{column}");
    }
    format!(
        "select {key}, concat({described}, ' repeats ', {kept_row}) as _reason
         from (select *, row_number() {window} as _place{of_kept_row} from {rows})
         where _place > 1",
        key = identity.key_sql(),
        kept_row = identity.words_sql("_kept", "another row"),
    )
}

fn every_repeat_sql(subject: &Subject, rows: &str, described: &str) -> String {
    format!(
        "select {key}, concat({described}, ' is in ', _copies, ' rows') as _reason
         from (select *, count(*) over (partition by {keys}) as _copies from {rows})
         where _copies > 1",
        key = subject.identity.key_sql(),
        keys = partition_keys(subject),
    )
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
        if subject.other.is_some_and(is_history) {
            equalities.push(format!("_other.{VALID_TO} is null"));
        }

        let sql = format!(
            "select {key}, concat({described}, {complaint}) as _reason
             from {ROWS}
             where {has_key} and not exists (select 1 from {other} as _other where {is_match})",
            key = subject.identity.key_sql(),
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
            "with _given as (select {key}, {group} as _group,
                                    cast({value} as double) as _x, {described} as _described
                             from {ROWS} where {value} is not null),
                  _finite as (select _group, _x from _given
                              where not isnan(_x) and abs(_x) < cast('inf' as double)),
                  _middle as (select _group, median(_x) as _median from _finite group by _group),
                  _spread as (select _group, _median, median(abs(_x - _median)) as _mad,
                                     avg(abs(_x - _median)) as _mean
                              from _finite join _middle using (_group) group by _group, _median)
             select {key},
                    concat(_described, ' is an outlier (median ', value_text(_median),
                           ', MAD ', value_text(_mad), ')') as _reason
             from _spread right join _given using (_group)
             where _median is null or isnan(_x)
                or abs(_x - _median) > {threshold:?}
                   * case when _mad > 0 then _mad / 0.6745 else _mean * 1.2533 end",
            key = subject.identity.key_sql(),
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
