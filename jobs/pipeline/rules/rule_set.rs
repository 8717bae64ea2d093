//! A table's rules and gates, gathered from its settings and the rule files that they include.

use super::action::Action;
use super::gate::{Gated, ShareOf, TOTAL};
use super::limit::Limit;
use super::rule::{Rule, SHARE_OF};
use crate::base::error::Result;
use crate::base::location::Location;
use crate::base::yaml::{Fields, Key, Node, Problems, Reader, Shape, Value, key};

/// The built-in first rule of every silver table.
pub const VALID_TYPES: &str = "valid_types";
/// The built-in second rule of a keyed table.
pub const VALID_KEY: &str = "valid_key";

// Past these, includes are taken to run in a circle that their paths do not show.
const MAX_INCLUDE_DEPTH: usize = 16;
const MAX_RULE_FILES: usize = 1000;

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
    SHARE_OF,
];

pub const INCLUDE_KEYS: &[Key] = &[key(
    "include",
    Shape::Scalars,
    "Rule files whose rules stand here.",
)];

/// Reads and parses the YAML file at a location.
pub type LoadYaml<'a> = &'a dyn Fn(&Location) -> Result<Node>;

/// A table's rules, from all of its rule files.
#[derive(Default)]
pub struct RuleSet {
    pub rules: Vec<Rule>,
    /// The gates of `valid_types`. A share and a count cannot be ranked, so those of all the files
    /// are kept.
    pub max_rejected: Vec<Limit>,
    pub max_rejected_total: Vec<Limit>,
    /// Whether the table is keyed, and so has `valid_key`. That has the gates of `valid_types`.
    pub has_key: bool,
    /// Each rule file's name and content, for the audit.
    pub files: Vec<(String, serde_json::Value)>,
}

impl RuleSet {
    /// The rules that judge single rows in silver, `valid_types` first.
    pub fn gated(&self) -> Vec<Gated<'_>> {
        let built_in = |name| Gated {
            name,
            action: Action::Reject,
            gates: &self.max_rejected,
            share_of: None,
        };
        let mut gated = vec![built_in(VALID_TYPES)];
        gated.extend(self.has_key.then(|| built_in(VALID_KEY)));
        for rule in self.rules.iter().filter(|rule| !rule.is_table_check()) {
            gated.push(Gated {
                name: &rule.name,
                action: rule.action,
                gates: rule.max_rejected.as_slice(),
                share_of: rule.share_of,
            });
        }
        gated
    }

    /// Reads `rules` and the gates from a table's settings. The table's gates win over its files'.
    pub fn read(table: &Fields, file: &Location, load_yaml: LoadYaml) -> RuleSet {
        let table_gate = Limit::read(table, "max_rejected");
        let mut collector = RuleCollector {
            reader: table.reader,
            load_yaml,
            open_files: vec![file.clone()],
            table_gate,
            set: RuleSet::default(),
        };
        collector.add_items(table.items("rules"), FileDefaults::default());

        let mut set = collector.set;
        if let Some(gate) = table_gate {
            set.max_rejected = vec![gate];
        }
        if let Some(gate) = Limit::read(table, "max_rejected_total") {
            set.max_rejected_total = vec![gate];
        }

        set.has_key = table.get("merge").is_some();
        check_names(&set, &table.reader.problems);
        set
    }
}

fn check_names(set: &RuleSet, problems: &Problems) {
    let rules = &set.rules;
    for (index, rule) in rules.iter().enumerate() {
        let name = rule.name.as_str();
        if let Some(earlier) = rules[..index].iter().find(|earlier| earlier.name == name) {
            let place = &earlier.place;
            let problem = format!("a rule named `{name}` already stands at {place}; rename one");
            problems.add(&rule.place, problem);
        } else if [VALID_TYPES, TOTAL, ""].contains(&name) || (set.has_key && name == VALID_KEY) {
            problems.add(&rule.place, format!("a rule cannot be named `{name}`"));
        }
    }
}

/// Each is from the innermost open file that sets it.
#[derive(Clone, Copy, Default)]
struct FileDefaults {
    gate: Option<Limit>,
    share_of: Option<ShareOf>,
}

/// Follows includes, depth first.
struct RuleCollector<'a> {
    reader: &'a Reader,
    load_yaml: LoadYaml<'a>,
    /// The files being read, outermost first.
    open_files: Vec<Location>,
    table_gate: Option<Limit>,
    set: RuleSet,
}

impl RuleCollector<'_> {
    /// Each item is a file's path, an `include` or a rule.
    fn add_items(&mut self, items: &[Node], defaults: FileDefaults) {
        for item in items {
            if matches!(item.value, Value::Scalar { .. }) {
                self.add_file(item, defaults);
            } else if is_include(item) {
                let fields = self.reader.fields(item, INCLUDE_KEYS);
                self.add_items(fields.items("include"), defaults);
            } else {
                self.add_rule(item, defaults);
            }
        }
    }

    fn add_rule(&mut self, node: &Node, defaults: FileDefaults) {
        let Some(mut rule) = Rule::read(self.reader, node) else {
            return;
        };
        if rule.action == Action::Reject {
            rule.max_rejected = rule.max_rejected.or(self.table_gate).or(defaults.gate);
        }
        rule.share_of = rule.share_of.or(defaults.share_of);
        self.set.rules.push(rule);
    }

    fn add_file(&mut self, path: &Node, defaults: FileDefaults) {
        let Some(location) = self.locate(path) else {
            return;
        };
        let Some(root) = self.reader.accept(path, (self.load_yaml)(&location)) else {
            return;
        };
        let content = self.reader.as_written(&root);
        self.set.files.push((location.file_name(), content));

        self.open_files.push(location);
        match &root.value {
            Value::List(items) => self.add_items(items, defaults),
            _ => self.add_mapping(&root, defaults),
        }
        self.open_files.pop();
    }

    /// A rule file that is not a bare list, and so may have gates.
    fn add_mapping(&mut self, root: &Node, defaults: FileDefaults) {
        let fields = self.reader.fields(root, FILE_KEYS);
        let own_gate = Limit::read(&fields, "max_rejected");
        let total_gate = Limit::read(&fields, "max_rejected_total");
        self.set.max_rejected.extend(own_gate);
        self.set.max_rejected_total.extend(total_gate);

        let defaults = FileDefaults {
            gate: own_gate.or(defaults.gate),
            share_of: fields
                .choice("share_of", &ShareOf::NAMED)
                .or(defaults.share_of),
        };
        self.add_items(fields.items("include"), defaults);
        self.add_items(fields.items("rules"), defaults);
    }

    /// The path is relative to the file that it stands in.
    fn locate(&self, path: &Node) -> Option<Location> {
        let reader = self.reader;
        let folder = self.open_files.last()?.parent();
        let location = reader.accept(path, folder.resolve(&reader.text(path)?))?;

        let is_circular = self.open_files.contains(&location)
            || self.open_files.len() > MAX_INCLUDE_DEPTH
            || self.set.files.len() > MAX_RULE_FILES;
        if is_circular {
            return reader.refuse(
                path,
                format!("{location} includes itself; remove one include"),
            );
        }
        Some(location)
    }
}

fn is_include(item: &Node) -> bool {
    match &item.value {
        Value::Map(entries) => entries.iter().any(|(key, _)| key.raw() == Some("include")),
        _ => false,
    }
}
