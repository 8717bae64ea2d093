//! Reads settings out of nodes. A mistake is noted and reading goes on, so that all are reported at once.

use std::cell::RefCell;
use std::collections::{BTreeMap, BTreeSet};
use std::fmt::Display;
use std::str::FromStr;

use super::{Key, Node, Place, Placed, Value, Vars};
use crate::base::error::{Error, Result};
use crate::base::text::{check_sql_size, nearest, shown, unknown};

#[derive(Default)]
pub struct Problems(RefCell<BTreeSet<(Place, String)>>);

impl Problems {
    pub fn add(&self, place: &Place, message: impl Display) {
        self.0
            .borrow_mut()
            .insert((place.clone(), message.to_string()));
    }

    pub fn absorb(&self, other: Problems) {
        self.0.borrow_mut().extend(other.0.into_inner());
    }

    pub fn count(&self) -> usize {
        self.0.borrow().len()
    }

    pub fn into_result(self) -> Result<()> {
        let lines: Vec<String> = self
            .0
            .into_inner()
            .iter()
            .map(|(place, message)| format!("{place}: {message}"))
            .collect();
        match lines.len() {
            0 => Ok(()),
            1 => Err(Error::usage(lines.concat())),
            count => Err(Error::usage(format!(
                "{count} mistakes:\n{}",
                lines.join("\n")
            ))),
        }
    }
}

#[derive(Default)]
pub struct Reader {
    pub vars: Vars,
    pub problems: Problems,
}

impl Reader {
    /// Notes a mistake, and gives the `None` that the caller returns.
    pub fn refuse<T>(&self, node: &Node, message: impl Display) -> Option<T> {
        self.problems.add(&node.place, message);
        None
    }

    pub fn accept<T>(&self, node: &Node, result: Result<T, impl Display>) -> Option<T> {
        result.map_or_else(|problem| self.refuse(node, problem), Some)
    }

    fn scalar<'n>(&self, node: &'n Node) -> Option<&'n str> {
        node.raw()
            .or_else(|| self.refuse(node, "one value is expected here, not a list or mapping"))
    }

    pub fn text(&self, node: &Node) -> Option<String> {
        self.accept(node, self.vars.fill(self.scalar(node)?))
    }

    pub fn sql(&self, node: &Node) -> Option<String> {
        let sql = self.accept(node, self.vars.fill_sql(self.scalar(node)?))?;
        self.accept(node, check_sql_size(&sql))?;
        Some(sql.trim().to_string())
    }

    pub fn texts(&self, node: &Node) -> Vec<String> {
        node.items()
            .iter()
            .filter_map(|item| self.text(item))
            .collect()
    }

    pub fn parsed<T: FromStr>(&self, node: &Node, expected: &str) -> Option<T> {
        let text = self.text(node)?;
        text.trim()
            .parse()
            .ok()
            .or_else(|| self.refuse(node, format!("{} is not {expected}", shown(&text))))
    }

    pub fn count<T: FromStr>(&self, node: &Node) -> Option<T> {
        self.parsed(node, "a whole number in range")
    }

    pub fn flag(&self, node: &Node) -> Option<bool> {
        let text = self.text(node)?;
        match text.to_lowercase().as_str() {
            "true" | "yes" | "on" | "1" => Some(true),
            "false" | "no" | "off" | "0" => Some(false),
            _ => self.refuse(node, format!("{} is not true or false", shown(&text))),
        }
    }

    pub fn choice<T: Clone>(&self, node: &Node, what: &str, choices: &[(&str, T)]) -> Option<T> {
        let text = self.text(node)?;
        let chosen = choices
            .iter()
            .find(|(name, _)| name.eq_ignore_ascii_case(text.trim()));
        let refusal = || {
            self.refuse(
                node,
                unknown(what, &text, choices.iter().map(|(name, _)| name)),
            )
        };
        chosen.map(|(_, value)| value.clone()).or_else(refusal)
    }

    /// A mapping whose keys the user chooses: each name, its node and its value.
    pub fn entries<'n>(&self, node: &'n Node) -> Vec<(&'n str, &'n Node, &'n Node)> {
        match &node.value {
            Value::Map(entries) => entries
                .iter()
                .map(|(key, value)| (key.raw().unwrap_or_default(), key, value))
                .collect(),
            _ => self
                .refuse(node, "a mapping (`key: value`) is expected here")
                .unwrap_or_default(),
        }
    }

    /// A mapping with fixed keys. A misspelt key is read as the nearest, so that one slip makes one message.
    pub fn fields<'a>(&'a self, node: &'a Node, keys: &[Key]) -> Fields<'a> {
        let entries = self.entries(node);
        let mut values = Vec::new();
        for (name, key, value) in &entries {
            let known = keys.iter().map(|key| key.name);
            let found = known.clone().find(|known| known == name).or_else(|| {
                self.problems
                    .add(&key.place, unknown("key", name, known.clone()));
                let is_slip = |near: &&str| strsim::damerau_levenshtein(near, name) <= 2;
                nearest(name, known)
                    .filter(is_slip)
                    .filter(|near| entries.iter().all(|(given, ..)| given != near))
            });
            values.extend(
                found
                    .filter(|_| !value.is_null())
                    .map(|name| (name, *value)),
            );
        }
        Fields {
            reader: self,
            node,
            values,
        }
    }

    /// What the node says, however it is laid out: vars and the environment filled in, and keys in order.
    pub fn canonical(&self, node: &Node) -> serde_json::Value {
        match &node.value {
            _ if node.is_null() => serde_json::Value::Null,
            Value::Scalar { text, .. } => self.vars.fill(text).unwrap_or_default().into(),
            Value::List(items) => items.iter().map(|item| self.canonical(item)).collect(),
            Value::Map(_) => self.canonical_without(node, &[]),
        }
    }

    pub fn canonical_without(&self, node: &Node, left_out: &[&str]) -> serde_json::Value {
        let Value::Map(entries) = &node.value else {
            return serde_json::Value::Null;
        };
        let named = entries
            .iter()
            .map(|(key, value)| (key.raw().unwrap_or_default(), value));
        let sorted: BTreeMap<&str, &Node> =
            named.filter(|(key, _)| !left_out.contains(key)).collect();
        sorted
            .into_iter()
            .map(|(key, value)| (key, self.canonical(value)))
            .collect()
    }

    /// The node as JSON, with vars filled in and the environment not.
    pub fn as_written(&self, node: &Node) -> serde_json::Value {
        match &node.value {
            Value::Scalar { text, .. } => self.vars.fill_without_environment(text).into(),
            Value::List(items) => items.iter().map(|item| self.as_written(item)).collect(),
            Value::Map(entries) => entries
                .iter()
                .map(|(key, value)| (key.raw().unwrap_or_default(), self.as_written(value)))
                .collect(),
        }
    }
}

pub struct Fields<'a> {
    pub reader: &'a Reader,
    pub node: &'a Node,
    values: Vec<(&'static str, &'a Node)>,
}

impl<'a> Fields<'a> {
    pub fn get(&self, name: &str) -> Option<&'a Node> {
        self.values
            .iter()
            .find(|(key, _)| *key == name)
            .map(|(_, node)| *node)
    }

    pub fn required(&self, name: &str) -> Option<&'a Node> {
        let found = self.get(name);
        if found.is_none() && self.node.is_map() {
            self.reader
                .problems
                .add(&self.node.place, format!("`{name}` is missing"));
        }
        found
    }

    /// The one key of `names` that is given.
    pub fn one_of<'n>(&self, names: &[&'n str]) -> Option<(&'n str, &'a Node)> {
        let given: Vec<_> = names
            .iter()
            .filter_map(|name| Some((*name, self.get(name)?)))
            .collect();
        match given[..] {
            [one] => Some(one),
            [] if !self.node.is_map() => None,
            [] => self.reader.refuse(
                self.node,
                format!("one of these is needed: {}", names.join(", ")),
            ),
            [(first, _), (second, node), ..] => {
                let cure = if [first, second] == ["min", "max"] {
                    "; `between` takes two bounds"
                } else {
                    ""
                };
                self.reader.refuse(
                    node,
                    format!("give `{first}` or `{second}`, not both{cure}"),
                )
            }
        }
    }

    /// Refuses keys that mean nothing in this setting.
    pub fn forbid(&self, names: &[&str], because: &str) {
        for (name, node) in self.values.iter().filter(|(name, _)| names.contains(name)) {
            self.reader
                .problems
                .add(&node.place, format!("`{name}` does not apply {because}"));
        }
    }

    pub fn text(&self, name: &str) -> Option<String> {
        self.reader.text(self.get(name)?)
    }

    pub fn texts(&self, name: &str) -> Vec<String> {
        self.get(name)
            .map(|node| self.reader.texts(node))
            .unwrap_or_default()
    }

    pub fn placed(&self, name: &str) -> Option<Placed> {
        let node = self.get(name)?;
        Some(node.placing(self.reader.text(node)?))
    }

    pub fn required_text(&self, name: &str) -> Option<Placed> {
        self.required(name).and_then(|_| self.placed(name))
    }

    pub fn all_placed(&self, name: &str) -> Vec<Placed> {
        self.items(name)
            .iter()
            .filter_map(|item| Some(item.placing(self.reader.text(item)?)))
            .collect()
    }

    pub fn sql(&self, name: &str) -> Option<Placed> {
        let node = self.get(name)?;
        Some(node.placing(self.reader.sql(node)?))
    }

    pub fn flag(&self, name: &str) -> Option<bool> {
        self.reader.flag(self.get(name)?)
    }

    pub fn count<T: FromStr>(&self, name: &str) -> Option<T> {
        self.reader.count(self.get(name)?)
    }

    pub fn choice<T: Clone>(&self, name: &str, choices: &[(&str, T)]) -> Option<T> {
        self.reader
            .choice(self.get(name)?, &format!("`{name}` value"), choices)
    }

    /// The items of a key that takes one value or a list.
    pub fn items(&self, name: &str) -> &'a [Node] {
        self.get(name).map(Node::items).unwrap_or_default()
    }

    pub fn entries(&self, name: &str) -> Vec<(&'a str, &'a Node, &'a Node)> {
        self.get(name)
            .map(|node| self.reader.entries(node))
            .unwrap_or_default()
    }
}
