//! A mapping with fixed keys, read against its table of [`Key`]s.

use std::str::FromStr;

use super::node::{Node, Placed};
use super::reader::Reader;
use super::shape::Key;
use crate::base::text::{nearest, unknown};

pub struct Fields<'a> {
    pub reader: &'a Reader,
    pub node: &'a Node,
    /// A key whose value is null counts as not given.
    given: Vec<GivenField<'a>>,
}

struct GivenField<'a> {
    key: Key,
    value: &'a Node,
}

impl Reader {
    /// A misspelt key is read as the one that was meant, so that one slip makes one message.
    pub fn fields<'a>(&'a self, node: &'a Node, keys: &[Key]) -> Fields<'a> {
        let entries = self.entries(node);
        let written_names: Vec<&str> = entries.iter().map(|(name, ..)| *name).collect();

        let mut given = Vec::new();
        for (name, name_node, value) in entries {
            let mut key = find_key(keys, name);
            if key.is_none() {
                let problem = unknown("key", name, keys.iter().map(|key| key.name));
                self.problems.add(&name_node.place, problem);
                key = intended_key(keys, name, &written_names);
            }
            if let Some(key) = key
                && !value.is_null()
            {
                given.push(GivenField { key, value });
            }
        }
        Fields {
            reader: self,
            node,
            given,
        }
    }
}

fn find_key(keys: &[Key], name: &str) -> Option<Key> {
    keys.iter().find(|key| key.name == name).copied()
}

/// The key of which `wrong` is a slip, unless the mapping has that key as well.
fn intended_key(keys: &[Key], wrong: &str, written_names: &[&str]) -> Option<Key> {
    let near = nearest(wrong, keys.iter().map(|key| key.name))?;
    let is_slip = strsim::damerau_levenshtein(near, wrong) <= 2;
    if !is_slip || written_names.contains(&near) {
        return None;
    }
    find_key(keys, near)
}

fn conflict_message(first: &Key, second: &Key) -> String {
    let refusal = format!("give `{}` or `{}`, not both", first.name, second.name);
    let advice = first
        .advice_on_conflict_with(second)
        .or(second.advice_on_conflict_with(first));
    match advice {
        Some(advice) => format!("{refusal}; {advice}"),
        None => refusal,
    }
}

impl<'a> Fields<'a> {
    fn field(&self, name: &str) -> Option<&GivenField<'a>> {
        self.given.iter().find(|field| field.key.name == name)
    }

    pub fn get(&self, name: &str) -> Option<&'a Node> {
        self.field(name).map(|field| field.value)
    }

    pub fn required(&self, name: &str) -> Option<&'a Node> {
        let found = self.get(name);
        // A node that is no mapping has been refused already.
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
            .filter_map(|name| Some((*name, self.field(name)?)))
            .collect();
        match given[..] {
            [(name, field)] => Some((name, field.value)),
            [] if !self.node.is_map() => None,
            [] => {
                let problem = format!("one of these is needed: {}", names.join(", "));
                self.reader.refuse(self.node, problem)
            }
            [(_, first), (_, second), ..] => {
                let problem = conflict_message(&first.key, &second.key);
                self.reader.refuse(second.value, problem)
            }
        }
    }

    /// Refuses keys that mean nothing in this setting.
    pub fn forbid(&self, names: &[&str], because: &str) {
        for field in &self.given {
            let name = field.key.name;
            if names.contains(&name) {
                let problem = format!("`{name}` does not apply {because}");
                self.reader.problems.add(&field.value.place, problem);
            }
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
        self.required(name)?;
        self.placed(name)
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
