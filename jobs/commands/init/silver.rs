//! The silver tables that `init` writes for one bronze table: one for its rows, and one for each
//! list of records in them.

use std::collections::BTreeSet;

use arrow::datatypes::{DataType, Field};
use indexmap::IndexMap;

use super::structure::Structure;
use crate::base::table_name::{Layer, TableName, is_system_column};
use crate::base::text::{normalise, printable};
use crate::base::values::nested::{PathStep, ValuePath};
use crate::base::values::{ColumnType, DayOrder, Evidence, Inferred, type_name};
use crate::commands::yaml_text::yaml_text;
use crate::lake::{Snapshot, TableState};

/// What the trial found out about one table.
pub struct Findings<'a> {
    /// The trial's silver table.
    pub table: &'a Snapshot,
    /// Why each of these columns stayed text.
    pub ambiguous: &'a IndexMap<String, String>,
    pub structures: &'a IndexMap<String, Structure>,
}

/// A table's YAML in the making.
struct TableDraft<'a> {
    name: String,
    from: TableName,
    /// The list that it explodes, and how many lists deep that is.
    list: Option<(ValuePath, usize)>,
    /// The names that a new column must not have, and that a path must not be mistaken for.
    taken: BTreeSet<String>,
    columns: Vec<ColumnDraft>,
    /// The lists of records inside its rows, by their paths in its input.
    lists: Vec<(ValuePath, &'a Structure)>,
    files: usize,
}

#[derive(Clone, Default)]
struct ColumnDraft {
    name: String,
    /// As `key: value`.
    options: Vec<String>,
    comment: Option<String>,
}

pub struct SilverWriter {
    /// Those that are in use.
    pub table_names: BTreeSet<String>,
}

impl SilverWriter {
    pub fn tables_for(&mut self, name: &str, findings: &Findings) -> String {
        let draft = main_table(name, findings);
        let mut yaml = draft.to_yaml();
        yaml += &format!(
            "    # After a first run, `medallion profile PIPELINE silver.{name} --out rules.yaml` \
             proposes rules.\n    # rules: rules.yaml\n"
        );

        // These read bronze too, so their keys are made as the main table's are.
        for (path, records) in &draft.lists {
            let child = self.child_of(
                &draft,
                draft.from.clone(),
                path.clone(),
                draft.keys().cloned().collect(),
            );
            yaml += &self.with_items(child, records);
        }
        yaml
    }

    fn child_of<'a>(
        &mut self,
        parent: &TableDraft,
        from: TableName,
        list: ValuePath,
        keys: Vec<ColumnDraft>,
    ) -> TableDraft<'a> {
        let wanted = format!("{}_{}", parent.name, normalise(&list.to_string()));
        let is_usable =
            TableName::is_valid(&wanted) && Layer::Silver.table(&wanted).owner().name == wanted;
        let wanted = if is_usable { wanted } else { "items".into() };
        let depth = parent.list.as_ref().map_or(0, |(_, depth)| *depth) + 1;

        let mut taken: BTreeSet<String> = keys.iter().map(|key| key.name.clone()).collect();
        taken.insert(list.column.clone());
        TableDraft {
            name: claim(&wanted, &mut self.table_names),
            from,
            list: Some((list, depth)),
            taken: &taken | &parent.taken,
            columns: keys,
            lists: Vec::new(),
            files: parent.files,
        }
    }

    /// Finishes the table of one list, and adds those of the lists in its items.
    fn with_items<'a>(&mut self, mut draft: TableDraft<'a>, records: &'a Structure) -> String {
        let Some((list, _)) = draft.list.clone() else {
            return String::new();
        };
        draft.add(&list, records);

        // A second level is a second table, so this one must pass the list on.
        let mut inner_lists = Vec::new();
        for (path, records) in std::mem::take(&mut draft.lists) {
            let name = draft.add_column(&path, ColumnDraft::default());
            inner_lists.push((ValuePath::whole(&name), records));
        }

        let mut yaml = draft.to_yaml();
        for (path, records) in inner_lists {
            let keys = draft.keys().map(ColumnDraft::passed_on).collect();
            let child = self.child_of(&draft, Layer::Silver.table(&draft.name), path, keys);
            yaml += &self.with_items(child, records);
        }
        yaml
    }
}

fn main_table<'a>(name: &str, findings: &Findings<'a>) -> TableDraft<'a> {
    let table = findings.table;
    let mut draft = TableDraft {
        name: name.into(),
        from: Layer::Bronze.table(name),
        list: None,
        taken: user_fields(table)
            .map(|field| field.name().clone())
            .collect(),
        columns: Vec::new(),
        lists: Vec::new(),
        files: table
            .state
            .sources
            .values()
            .filter(|source| source.rows > 0)
            .count(),
    };

    for field in user_fields(table) {
        let name = field.name();
        if let Some(structure) = findings.structures.get(name)
            && (structure.fields().is_some() || structure.records().is_some())
        {
            draft.add(&ValuePath::whole(name), structure);
        } else if let Some(type_name) = declarable(field.data_type()) {
            draft.columns.push(ColumnDraft {
                name: name.clone(),
                options: type_options(&type_name, agreed_day_order(field, &table.state)),
                comment: findings.ambiguous.get(name).cloned(),
            });
        }
    }
    draft
}

pub fn user_fields(table: &Snapshot) -> impl Iterator<Item = &Field> {
    let fields = table.schema.fields().iter().map(AsRef::as_ref);
    fields.filter(|field: &&Field| !is_system_column(field.name()))
}

impl<'a> TableDraft<'a> {
    /// Adds a column for each plain value inside `path`, and notes each list of records.
    fn add(&mut self, path: &ValuePath, structure: &'a Structure) {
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
    fn add_column(&mut self, path: &ValuePath, mut column: ColumnDraft) -> String {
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
    fn keys(&self) -> impl Iterator<Item = &ColumnDraft> {
        self.columns.iter().filter(|column| {
            let last_word = column.name.rsplit('_').next().unwrap_or_default();
            last_word.ends_with("id") || ["key", "no", "number"].contains(&last_word)
        })
    }

    fn to_yaml(&self) -> String {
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
    fn passed_on(&self) -> ColumnDraft {
        ColumnDraft {
            name: self.name.clone(),
            options: vec![format!("from: {}", yaml_text(&self.name))],
            comment: None,
        }
    }

    fn to_yaml(&self) -> String {
        let options = self.options.join(", ");
        let value = match options.strip_prefix("type: ") {
            Some(bare_type) if self.options.len() == 1 => bare_type.trim_matches('"').into(),
            _ => format!("{{{options}}}"),
        };
        let mut line = format!("{}: {value}", yaml_text(&self.name));
        if let Some(comment) = &self.comment {
            line += &format!(" # {}", printable(comment));
        }
        line
    }
}

/// `wanted`, with a number after it if it is taken.
fn claim(wanted: &str, taken: &mut BTreeSet<String>) -> String {
    let mut name = wanted.to_string();
    let mut copy = 1;
    while !taken.insert(name.clone()) {
        copy += 1;
        name = format!("{wanted}_{copy}");
    }
    name
}

/// With no name yet.
fn typed_column(structure: &Structure) -> ColumnDraft {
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
fn declarable(data_type: &DataType) -> Option<String> {
    Some(type_name(data_type)).filter(|name| ColumnType::named(name).is_ok())
}

/// The order of day and month is written down, as a later file may be too small to show it.
fn type_options(type_name: &str, order: Option<DayOrder>) -> Vec<String> {
    let mut options = vec![format!("type: {}", yaml_text(type_name))];
    match order {
        Some(DayOrder::DayFirst) => options.push("formats: day_first".into()),
        Some(DayOrder::MonthFirst) => options.push("formats: month_first".into()),
        None => {}
    }
    options
}

/// The order in a column of dates or times, if the files that show one all show the same.
fn agreed_day_order(field: &Field, state: &TableState) -> Option<DayOrder> {
    if !field.data_type().is_temporal() {
        return None;
    }
    let surveys = state.silver.surveys.values();
    let mut orders = surveys
        .filter_map(|survey| survey.columns.get(field.name()))
        .filter_map(|evidence| evidence.dates.order().ok().flatten());

    let first = orders.next()?;
    orders.all(|order| order == first).then_some(first)
}
