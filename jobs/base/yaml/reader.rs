//! Reads settings out of nodes. A mistake is noted and reading goes on, so that all are reported at
//! once.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::str::FromStr;

use super::node::{Node, Value};
use super::problems::Problems;
use super::vars::Vars;
use crate::base::dialect::Dialect;
use crate::base::text::{check_sql_size, shown, unknown};

#[derive(Default)]
pub struct Reader {
    pub vars: Vars,
    pub dialect: Dialect,
    pub problems: Problems,
}

impl Reader {
    /// Notes a mistake, and gives the `None` that the caller returns.
    pub fn refuse<T>(&self, node: &Node, message: impl Display) -> Option<T> {
        self.problems.add(&node.place, message);
        None
    }

    /// The value, or `None` once the error is noted as a mistake.
    pub fn accept<T>(&self, node: &Node, result: Result<T, impl Display>) -> Option<T> {
        match result {
            Ok(value) => Some(value),
            Err(problem) => self.refuse(node, problem),
        }
    }

    fn scalar<'n>(&self, node: &'n Node) -> Option<&'n str> {
        node.raw()
            .or_else(|| self.refuse(node, "one value is expected here, not a list or mapping"))
    }

    pub fn text(&self, node: &Node) -> Option<String> {
        let written = self.scalar(node)?;
        self.accept(node, self.vars.fill(written))
    }

    /// With the mark of its dialect.
    pub fn sql(&self, node: &Node) -> Option<String> {
        let written = self.scalar(node)?;
        let sql = self.accept(node, self.vars.fill_sql(written, self.dialect))?;
        self.accept(node, check_sql_size(&sql))?;
        Some(self.dialect.mark(sql.trim()))
    }

    pub fn texts(&self, node: &Node) -> Vec<String> {
        node.items()
            .iter()
            .filter_map(|item| self.text(item))
            .collect()
    }

    pub fn parsed<T: FromStr>(&self, node: &Node, expected: &str) -> Option<T> {
        let text = self.text(node)?;
        match text.trim().parse() {
            Ok(value) => Some(value),
            Err(_) => self.refuse(node, format!("{} is not {expected}", shown(&text))),
        }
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
        for (name, value) in choices {
            if name.eq_ignore_ascii_case(text.trim()) {
                return Some(value.clone());
            }
        }
        let names = choices.iter().map(|(name, _)| name);
        self.refuse(node, unknown(what, &text, names))
    }

    /// A mapping whose keys the user chooses: each name, its node and its value.
    pub fn entries<'n>(&self, node: &'n Node) -> Vec<(&'n str, &'n Node, &'n Node)> {
        let Value::Map(entries) = &node.value else {
            self.problems
                .add(&node.place, "a mapping (`key: value`) is expected here");
            return Vec::new();
        };
        entries
            .iter()
            .map(|(key, value)| (key.raw().unwrap_or_default(), key, value))
            .collect()
    }

    /// What the node says, however it is laid out: vars and the environment filled in, and keys in
    /// order.
    pub fn canonical(&self, node: &Node) -> serde_json::Value {
        if node.is_null() {
            return serde_json::Value::Null;
        }
        match &node.value {
            Value::Scalar { text, .. } => self.vars.fill(text).unwrap_or_default().into(),
            Value::List(items) => items.iter().map(|item| self.canonical(item)).collect(),
            Value::Map(_) => self.canonical_without(node, &[]),
        }
    }

    pub fn canonical_without(&self, node: &Node, left_out: &[&str]) -> serde_json::Value {
        let Value::Map(entries) = &node.value else {
            return serde_json::Value::Null;
        };
        let sorted: BTreeMap<&str, &Node> = entries
            .iter()
            .map(|(key, value)| (key.raw().unwrap_or_default(), value))
            .filter(|(key, _)| !left_out.contains(key))
            .collect();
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
