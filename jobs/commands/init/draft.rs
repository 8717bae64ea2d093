//! A silver table's YAML in the making.

use std::collections::BTreeSet;

use arrow::datatypes::DataType;

use super::structure::Structure;
use crate::base::table_name::TableName;
use crate::base::text::{normalise, printable};
use crate::base::values::nested::{PathStep, ValuePath};
use crate::base::values::{ColumnType, DayOrder, Evidence, Inferred, type_name};
use crate::commands::yaml_text::yaml_text;

pub struct TableDraft<'a> {
    pub name: String,
    pub from: TableName,
    /// The list that it explodes, and how many lists deep that is.
    pub list: Option<(ValuePath, usize)>,
    /// The names that a new column must not have, and that a path must not be mistaken for.
    pub taken: BTreeSet<String>,
    pub columns: Vec<ColumnDraft>,
    /// The lists of records inside its rows, by their paths in its input.
    pub lists: Vec<(ValuePath, &'a Structure)>,
    pub files: usize,
}

#[derive(Clone, Default)]
pub struct ColumnDraft {
    pub name: String,
    /// As `key: value`.
    pub options: Vec<String>,
    pub comment: Option<String>,
}

impl<'a> TableDraft<'a> {
    /// Adds a column for each plain value inside `path`, and notes each list of records.
    pub fn add(&mut self, path: &ValuePath, structure: &'a Structure) {
        if let Some(fields) = structure.fields() {
            for (key, field) in fields {
                self.add(&path.then(PathStep::Key(key.clone())), field);
            }
        } else if let Some(records) = structure.records() {
            self.lists.push((path.clone(), records));
        } else {
            let mut column = typed_column(structure);
            if structure.sources.len() < self.files {
                column.options.push("optional: true".into());
            }
            self.add_column(path, column);
        }
    }

    /// Gives the column's name, which leaves out the list that the table explodes.
    pub fn add_column(&mut self, path: &ValuePath, mut column: ColumnDraft) -> String {
        let plain = path.to_string();
        let whole_name = normalise(&plain);
        let written = if self.taken.contains(&whole_name) {
            path.bracketed()
        } else {
            plain
        };

        let outer_steps = self.list.as_ref().map(|(list, _)| list.steps.len());
        let inner: Option<String> = outer_steps.map(|outer| {
            path.steps[outer..]
                .iter()
                .map(ToString::to_string)
                .collect()
        });
        let short_name = inner.map(|inner| normalise(&inner));
        let name = short_name.filter(|name| !name.is_empty() && !self.taken.contains(name));

        column.name = claim(&name.unwrap_or(whole_name), &mut self.taken);
        let after_type = column.options.len().min(1);
        column
            .options
            .insert(after_type, format!("from: {}", yaml_text(&written)));
        self.columns.push(column.clone());
        column.name
    }

    /// The columns that look as if they name a row, which a table of its items needs too.
    pub fn keys(&self) -> impl Iterator<Item = &ColumnDraft> {
        self.columns
            .iter()
            .filter(|column| looks_like_key(&column.name))
    }

    pub fn to_yaml(&self) -> String {
        let mut yaml = format!("  {}:\n    from: {}\n", self.name, self.from);
        if let Some((list, depth)) = &self.list {
            let has_item = match depth {
                1 => "_source_item is not null".into(),
                _ => format!("cardinality(_source_item) = {depth}"),
            };
            let is_mistakable =
                !list.steps.is_empty() && self.taken.contains(&normalise(&list.to_string()));
            let written = if is_mistakable {
                list.bracketed()
            } else {
                list.to_string()
            };
            yaml += &format!("    explode: {}\n", yaml_text(&written));
            yaml += &format!("    where: {has_item} # an empty list would give a row of nulls\n");
            yaml += "    other_columns: drop\n";
        }

        yaml += "    columns:\n";
        for column in &self.columns {
            yaml += &format!("      {}\n", column.to_yaml());
        }
        yaml
    }
}

impl ColumnDraft {
    /// As a table that is built on this one's lists it.
    pub fn passed_on(&self) -> ColumnDraft {
        ColumnDraft {
            name: self.name.clone(),
            options: vec![format!("from: {}", yaml_text(&self.name))],
            comment: None,
        }
    }

    pub fn to_yaml(&self) -> String {
        let options = self.options.join(", ");
        let value = match options.strip_prefix("type: ") {
            Some(bare_type) if self.options.len() == 1 && !bare_type.contains(": ") => {
                bare_type.trim_matches('"').into()
            }
            _ => format!("{{{options}}}"),
        };
        let mut line = format!("{}: {value}", yaml_text(&self.name));
        if let Some(comment) = &self.comment {
            line += &format!(" # {}", printable(comment));
        }
        line
    }
}

pub fn looks_like_key(name: &str) -> bool {
    let last_word = name.rsplit('_').next().unwrap_or_default();
    last_word.ends_with("id") || ["key", "no", "number"].contains(&last_word)
}

/// `wanted`, with a number after it if it is taken.
pub fn claim(wanted: &str, taken: &mut BTreeSet<String>) -> String {
    let mut name = wanted.to_string();
    let mut copy = 1;
    while !taken.insert(name.clone()) {
        copy += 1;
        name = format!("{wanted}_{copy}");
    }
    name
}

/// With no name yet.
pub fn typed_column(structure: &Structure) -> ColumnDraft {
    let mut column = ColumnDraft::default();
    let evidence = &structure.evidence;
    let type_name = match (
        &structure.own_type,
        Evidence::infer([("a file", evidence)].into_iter()),
    ) {
        (Some(DataType::Timestamp(..)), _) => Some(ColumnType::Timestamp.to_string()),
        (Some(own_type), _) => declarable(own_type),
        (None, Inferred::Type(column_type)) => Some(column_type.to_string()),
        (None, Inferred::Ambiguous(why)) => {
            column.comment = Some(why);
            Some(ColumnType::String.to_string())
        }
    };
    if let Some(type_name) = type_name {
        let is_time = matches!(type_name.as_str(), "date" | "timestamp");
        let order = evidence.dates.order().ok().flatten().filter(|_| is_time);
        column.options = type_options(&type_name, order);
    }
    column
}

/// The name of a type that a column can be given.
pub fn declarable(data_type: &DataType) -> Option<String> {
    Some(type_name(data_type)).filter(|name| ColumnType::named(name).is_ok())
}

/// The order of day and month is written down, as a later file may be too small to show it.
pub fn type_options(type_name: &str, order: Option<DayOrder>) -> Vec<String> {
    let mut options = vec![format!("type: {}", yaml_text(type_name))];
    match order {
        Some(DayOrder::DayFirst) => options.push("formats: day_first".into()),
        Some(DayOrder::MonthFirst) => options.push("formats: month_first".into()),
        None => {}
    }
    options
}
