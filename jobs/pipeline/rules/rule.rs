//! One rule, as written.

use std::sync::LazyLock;

use super::action::Action;
use super::checks::{Check, MakeTest, Takes, all_checks};
use super::contract::Contract;
use super::gate::ShareOf;
use super::limit::Limit;
use super::literal::type_of_values;
use super::selection::Selection;
use crate::base::table_name::TableName;
use crate::base::values::ColumnType;
use crate::base::yaml::{Fields, Key, Node, Place, Placed, Reader, Shape, key};

pub(super) const SHARE_OF: Key = key(
    "share_of",
    Shape::Choice(&["all", "judged"]),
    "A gate's share is of `all` the rows that reach the rule (default), or of those `judged`: the \
     ones that its `where` and `if_null: pass` leave.",
);

pub const RULE_KEYS: &[Key] = &[
    key(
        "name",
        Shape::Scalar,
        "Names the rule in rejects, reports and the audit. Unique within a table.",
    ),
    key(
        "column",
        Shape::Scalar,
        "The column to check, or a path into one.",
    ),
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
    SHARE_OF,
    key(
        "ignore_case",
        Shape::Flag,
        "For `in`, `not_in`, `equals`, `matches` and `not_matches`. Default: false.",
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

pub struct Rule {
    pub name: String,
    pub place: Place,
    pub action: Action,
    pub max_rejected: Option<Limit>,
    /// `None` where neither the rule nor its file says.
    pub share_of: Option<ShareOf>,
    pub description: Option<String>,
    /// Its `where`.
    pub filter: Option<Placed>,
    /// Another table that the check reads.
    pub other_table: Option<Placed<TableName>>,
    /// The aggregates that a table check works out, which may name other tables.
    pub measures: Vec<Placed>,
    /// Its `has_columns`.
    pub contract: Option<Contract>,
    /// All that it says but its description, for the fingerprint.
    pub settings: serde_json::Value,
    pub(super) null_passes: bool,
    pub(super) ignores_case: bool,
    /// The type of the values that it compares with, if they are numbers or times.
    pub(super) operand_type: Option<ColumnType>,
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
        self.other_table.is_some() && !self.is_table_check()
    }

    pub fn is_unique(&self) -> bool {
        self.check.key.name == "unique"
    }

    /// The columns or paths that it lists.
    pub fn listed_columns(&self) -> &[Placed] {
        self.selection.listed()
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

        if !check.compares_text() {
            fields.forbid(&["ignore_case"], &format!("to `{check_name}`"));
        }
        if configured.contract.is_some() {
            fields.forbid(&["where"], "to `has_columns`");
        }

        Some(Rule {
            name: name.value,
            place: name.place,
            action,
            max_rejected,
            share_of: fields.choice("share_of", &ShareOf::NAMED),
            description: fields.text("description"),
            filter,
            other_table: configured.other_table,
            measures: configured.measures,
            contract: configured.contract,
            settings: reader.canonical_without(node, &["description"]),
            null_passes,
            ignores_case: fields.flag("ignore_case").unwrap_or(false),
            operand_type: check
                .compares_values()
                .then(|| type_of_values(argument))
                .flatten(),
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

    let (key, _) = fields.one_of(&["column", "columns"])?;
    Selection::read(fields, key)
}
