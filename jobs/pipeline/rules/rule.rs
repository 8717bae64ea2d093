//! One rule, as written.

use std::sync::LazyLock;

use super::action::Action;
use super::checks::{Check, MakeTest, Takes, all_checks};
use super::limit::Limit;
use crate::base::table_name::TableName;
use crate::base::yaml::{Fields, Key, Node, Place, Placed, Reader, Shape, key};

pub const RULE_KEYS: &[Key] = &[
    key(
        "name",
        Shape::Scalar,
        "Names the rule in rejects, reports and the audit. Unique within a table.",
    ),
    key("column", Shape::Scalar, "The column to check."),
    key(
        "columns",
        Shape::Scalars,
        "A list of columns, `all` or `numeric`. System columns are never included.",
    ),
    key(
        "except",
        Shape::Scalars,
        "Columns to leave out of `columns`.",
    ),
    key(
        "action",
        Shape::Choice(&["reject", "warn", "fail"]),
        "`reject` (default), `warn` (keep the row and mark it) or `fail` (one such row trips the \
         gate).",
    ),
    key(
        "if_null",
        Shape::Choice(&["fail", "pass"]),
        "What a null does: `fail` (default) or `pass`. NaN fails every comparison.",
    ),
    key(
        "where",
        Shape::Scalar,
        "A SQL condition. The rule applies only to rows for which it is true.",
    ),
    key(
        "max_rejected",
        Shape::Scalar,
        "The rule's own gate: a share (`20%`) or a count (`20`), per source file.",
    ),
    key("description", Shape::Scalar, "Shown in reports."),
];

/// [`RULE_KEYS`], and the key of every check.
pub fn rule_keys() -> &'static [Key] {
    static KEYS: LazyLock<Vec<Key>> = LazyLock::new(|| {
        let checks = all_checks().map(|check| check.key);
        RULE_KEYS.iter().copied().chain(checks).collect()
    });
    &KEYS
}

/// The columns that a rule names, before `except`.
pub(super) enum Selection {
    All,
    Numeric,
    Listed(Vec<Placed>),
}

pub struct Rule {
    pub name: String,
    pub place: Place,
    pub action: Action,
    pub max_rejected: Option<Limit>,
    pub description: Option<String>,
    /// Its `where`.
    pub filter: Option<Placed>,
    /// Another table that the check reads.
    pub other_table: Option<Placed<TableName>>,
    /// The aggregate that a table check works out, which may name other tables.
    pub measure: Option<Placed>,
    /// All that it says but its description, for the fingerprint.
    pub settings: serde_json::Value,
    pub(super) null_passes: bool,
    pub(super) selection: Selection,
    pub(super) except: Vec<Placed>,
    pub(super) check: &'static Check,
    pub(super) check_place: Place,
    pub(super) make_test: MakeTest,
}

impl Rule {
    pub fn is_table_check(&self) -> bool {
        self.check.judges_table()
    }

    pub fn is_references(&self) -> bool {
        self.other_table.is_some()
    }

    pub(super) fn read(reader: &Reader, node: &Node) -> Option<Rule> {
        let fields = reader.fields(node, rule_keys());
        let name = fields.required_text("name");
        let action = fields
            .choice("action", &Action::NAMED)
            .unwrap_or(Action::Reject);
        let null_passes = fields
            .choice("if_null", &[("fail", false), ("pass", true)])
            .unwrap_or(false);
        let max_rejected = Limit::read(&fields, "max_rejected");
        let filter = fields.sql("where");

        let check_names: Vec<&str> = all_checks().map(|check| check.key.name).collect();
        let (check_name, argument) = fields.one_of(&check_names)?;
        let check = all_checks().find(|check| check.key.name == check_name)?;
        let selection = read_selection(&fields, check);
        let configured = (check.read)(reader, argument)?;
        let name = name?;

        if action == Action::Fail {
            fields.forbid(
                &["max_rejected"],
                "with `action: fail`, which allows no failing row",
            );
        }

        Some(Rule {
            name: name.value,
            place: name.place,
            action,
            max_rejected,
            description: fields.text("description"),
            filter,
            other_table: configured.other_table,
            measure: configured.measure,
            settings: reader.canonical_without(node, &["description"]),
            null_passes,
            selection: selection?,
            except: fields.all_placed("except"),
            check,
            check_place: argument.place.clone(),
            make_test: configured.make_test,
        })
    }
}

fn read_selection(fields: &Fields, check: &Check) -> Option<Selection> {
    if check.takes == Takes::NoColumn {
        // `sql` needs no column, but may name some.
        if check.key.name != "sql" {
            let because = format!("to `{}`", check.key.name);
            fields.forbid(&["column", "columns", "except"], &because);
        }
        let mut listed = fields.all_placed("column");
        listed.extend(fields.all_placed("columns"));
        return Some(Selection::Listed(listed));
    }

    let (key, node) = fields.one_of(&["column", "columns"])?;
    let listed = fields.all_placed(key);
    // In a list, or after `column`, these words are the names of columns.
    let may_be_keyword = key == "columns" && node.raw().is_some();
    match &listed[..] {
        [] => fields.reader.refuse(node, "name at least one column"),
        [word] if may_be_keyword && word.value == "all" => Some(Selection::All),
        [word] if may_be_keyword && word.value == "numeric" => Some(Selection::Numeric),
        _ => Some(Selection::Listed(listed)),
    }
}
