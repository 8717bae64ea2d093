//! Rules and rule files, as written.

use std::sync::LazyLock;

use serde::{Deserialize, Serialize};

use super::checks::{Builder, Check, Takes, all_checks};
use super::gate::{Gated, Limit};
use crate::base::error::Result;
use crate::base::location::Location;
use crate::base::table_name::TableName;
use crate::base::yaml::{Fields, Key, Node, Place, Placed, Reader, Shape, Value, key};

/// The built-in first rule of every silver table.
pub const VALID_TYPES: &str = "valid_types";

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
        "`reject` (default), `warn` (keep the row and mark it) or `fail` (one such row trips the gate).",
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

pub const FILE_KEYS: &[Key] = &[
    key(
        "rules",
        Shape::Rules,
        "The rules, in order. An item `{include: FILE}` puts another file's rules in its place.",
    ),
    key(
        "include",
        Shape::Scalars,
        "Rule files whose rules come before this file's own. Relative to this file.",
    ),
    key(
        "max_rejected",
        Shape::Scalar,
        "The default gate of each rule in this file, `valid_types` included.",
    ),
    key(
        "max_rejected_total",
        Shape::Scalar,
        "The gate on all rules together. Where several files set one, each holds.",
    ),
];

pub const INCLUDE_KEYS: &[Key] = &[key(
    "include",
    Shape::Scalars,
    "Rule files whose rules stand here.",
)];

pub fn rule_keys() -> &'static [Key] {
    static KEYS: LazyLock<Vec<Key>> = LazyLock::new(|| {
        RULE_KEYS
            .iter()
            .copied()
            .chain(all_checks().map(|check| check.key))
            .collect()
    });
    &KEYS
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub enum Action {
    Reject,
    Warn,
    Fail,
}

impl Action {
    const NAMED: [(&str, Action); 3] = [
        ("reject", Action::Reject),
        ("warn", Action::Warn),
        ("fail", Action::Fail),
    ];

    pub fn name(self) -> &'static str {
        Self::NAMED[self as usize].0
    }
}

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
    pub(super) build: Builder,
}

impl Rule {
    pub fn is_table_check(&self) -> bool {
        self.check.judges_table()
    }

    pub fn is_references(&self) -> bool {
        self.other_table.is_some()
    }

    fn read(reader: &Reader, node: &Node) -> Option<Rule> {
        let fields = reader.fields(node, rule_keys());
        let name = fields.required_text("name");
        let action = fields
            .choice("action", &Action::NAMED)
            .unwrap_or(Action::Reject);
        let null_passes = fields
            .choice("if_null", &[("fail", false), ("pass", true)])
            .unwrap_or(false);
        let (max_rejected, filter) = (Limit::read(&fields, "max_rejected"), fields.sql("where"));
        let (check_name, argument) =
            fields.one_of(&all_checks().map(|check| check.key.name).collect::<Vec<_>>())?;
        let check = all_checks().find(|check| check.key.name == check_name)?;
        let (selection, parsed) = (
            read_selection(&fields, check),
            (check.read)(reader, argument),
        );
        let (name, parsed) = (name?, parsed?);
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
            other_table: parsed.other_table,
            measure: parsed.measure,
            settings: reader.canonical_without(node, &["description"]),
            null_passes,
            selection: selection?,
            except: fields.all_placed("except"),
            check,
            check_place: argument.place.clone(),
            build: parsed.build,
        })
    }
}

fn read_selection(fields: &Fields, check: &Check) -> Option<Selection> {
    if check.takes == Takes::NoColumn {
        if check.key.name != "sql" {
            fields.forbid(
                &["column", "columns", "except"],
                &format!("to `{}`", check.key.name),
            );
        }
        return Some(Selection::Listed(
            fields
                .all_placed("column")
                .into_iter()
                .chain(fields.all_placed("columns"))
                .collect(),
        ));
    }
    let (key, node) = fields.one_of(&["column", "columns"])?;
    let listed = fields.all_placed(key);
    Some(match &listed[..] {
        [word] if key == "columns" && node.raw().is_some() && word.value == "all" => Selection::All,
        [word] if key == "columns" && node.raw().is_some() && word.value == "numeric" => {
            Selection::Numeric
        }
        [] => return fields.reader.refuse(node, "name at least one column"),
        _ => Selection::Listed(listed),
    })
}

/// Reads and parses the YAML file at a location.
pub type Load<'a> = &'a dyn Fn(&Location) -> Result<Node>;

/// A table's rules, from all of its rule files.
#[derive(Default)]
pub struct RuleSet {
    pub rules: Vec<Rule>,
    /// The gates of `valid_types`. A share and a count cannot be ranked, so those of all the files are kept.
    pub max_rejected: Vec<Limit>,
    pub max_rejected_total: Vec<Limit>,
    /// Each rule file's name and content, for the audit.
    pub files: Vec<(String, serde_json::Value)>,
}

impl RuleSet {
    /// The rules that judge single rows in silver, `valid_types` first.
    pub fn gated(&self) -> Vec<Gated<'_>> {
        let types = Gated {
            name: VALID_TYPES,
            action: Action::Reject,
            gates: &self.max_rejected,
        };
        let own = self.rules.iter().filter(|rule| !rule.is_table_check());
        let own = own.map(|rule| Gated {
            name: &rule.name,
            action: rule.action,
            gates: rule.max_rejected.as_slice(),
        });
        [types].into_iter().chain(own).collect()
    }

    /// Reads `rules` and the gates from a table's settings. The table's gates win over its files'.
    pub fn read(table: &Fields, file: &Location, load: Load) -> RuleSet {
        let table_gate = Limit::read(table, "max_rejected");
        let mut set = RuleSet::default();
        let mut walk = Walk {
            reader: table.reader,
            load,
            chain: vec![file.clone()],
            table_gate,
            set: &mut set,
        };
        walk.items(table.items("rules"), None);
        if let Some(gate) = table_gate {
            set.max_rejected = vec![gate];
        }
        if let Some(gate) = Limit::read(table, "max_rejected_total") {
            set.max_rejected_total = vec![gate];
        }

        for (index, rule) in set.rules.iter().enumerate() {
            let problem = match set.rules[..index]
                .iter()
                .find(|earlier| earlier.name == rule.name)
            {
                Some(earlier) => {
                    format!(
                        "a rule named `{}` already stands at {}; rename one",
                        rule.name, earlier.place
                    )
                }
                None if [VALID_TYPES, super::gate::TOTAL, ""].contains(&rule.name.as_str()) => {
                    format!("a rule cannot be named `{}`", rule.name)
                }
                None => continue,
            };
            table.reader.problems.add(&rule.place, problem);
        }
        set
    }
}

struct Walk<'a> {
    reader: &'a Reader,
    load: Load<'a>,
    /// The files being read, outermost first.
    chain: Vec<Location>,
    table_gate: Option<Limit>,
    set: &'a mut RuleSet,
}

impl Walk<'_> {
    fn items(&mut self, items: &[Node], file_gate: Option<Limit>) {
        for item in items {
            match &item.value {
                Value::Scalar { .. } => drop(self.file(item, file_gate)),
                Value::Map(entries)
                    if entries.iter().any(|(key, _)| key.raw() == Some("include")) =>
                {
                    self.items(
                        self.reader.fields(item, INCLUDE_KEYS).items("include"),
                        file_gate,
                    );
                }
                _ => self
                    .set
                    .rules
                    .extend(Rule::read(self.reader, item).map(|mut rule| {
                        if rule.action == Action::Reject {
                            rule.max_rejected = rule.max_rejected.or(self.table_gate).or(file_gate);
                        }
                        rule
                    })),
            }
        }
    }

    fn file(&mut self, path: &Node, outer_gate: Option<Limit>) -> Option<()> {
        let reader = self.reader;
        let location = reader.accept(
            path,
            self.chain.last()?.parent().resolve(&reader.text(path)?),
        )?;
        if self.chain.contains(&location) || self.chain.len() > 16 || self.set.files.len() > 1000 {
            return reader.refuse(
                path,
                format!("{location} includes itself; remove one include"),
            );
        }
        let root = reader.accept(path, (self.load)(&location))?;
        self.set
            .files
            .push((location.file_name(), reader.as_written(&root)));
        self.chain.push(location);
        if let Value::List(items) = &root.value {
            self.items(items, outer_gate);
        } else {
            let fields = reader.fields(&root, FILE_KEYS);
            let gate = Limit::read(&fields, "max_rejected");
            self.set.max_rejected.extend(gate);
            self.set
                .max_rejected_total
                .extend(Limit::read(&fields, "max_rejected_total"));
            self.items(fields.items("include"), gate.or(outer_gate));
            self.items(fields.items("rules"), gate.or(outer_gate));
        }
        self.chain.pop().map(drop)
    }
}
