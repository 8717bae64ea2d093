//! Reads the keys of gold tables that take a list.

use crate::base::yaml::Fields;

/// Each choice that `key` lists, once. `what` is the word for one of them in a message.
pub fn distinct_choices<T: Clone + PartialEq>(
    fields: &Fields,
    key: &str,
    what: &str,
    named: &[(&str, T)],
) -> Vec<T> {
    let mut chosen = Vec::new();
    for node in fields.items(key) {
        if let Some(choice) = fields.reader.choice(node, what, named)
            && !chosen.contains(&choice)
        {
            chosen.push(choice);
        }
    }
    chosen
}

/// The `items` that were read from `key`, which must list some.
pub fn at_least_one<T>(fields: &Fields, key: &str, items: Vec<T>) -> Option<Vec<T>> {
    let node = fields.required(key)?;
    if node.items().is_empty() {
        return fields.reader.refuse(node, "list at least one");
    }
    // If none is left, each had a mistake that has been noted.
    (!items.is_empty()).then_some(items)
}
