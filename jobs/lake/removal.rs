//! Decides which files a change removes from a table, and which of those must be rewritten. It
//! touches no storage.
//!
//! Invariant: each row that the change does not drop is in a file that stays, or in one that is
//! rewritten.

use std::collections::{BTreeSet, HashMap};

use arrow::datatypes::Schema;

use super::change::{Change, Dropped};
use super::data_file::DataFile;
use super::file_stats::INDEXED_COLUMNS;
use super::snapshot::Snapshot;
use crate::base::identity::SourceId;

pub struct FileRemoval<'a> {
    pub removed: Vec<&'a DataFile>,
    /// Those of the removed files that may hold rows which stay.
    pub rewritten: Vec<&'a DataFile>,
}

/// For a change that gives `base` this schema and drops these rows.
pub fn decide<'a>(base: &'a Snapshot, schema: &Schema, dropped: &Dropped) -> FileRemoval<'a> {
    let whole_files = |removed| FileRemoval {
        removed,
        rewritten: Vec::new(),
    };
    let sources = match dropped {
        Dropped::All => return whole_files(base.files.iter().collect()),
        Dropped::Files(paths) => {
            let files = base.files.iter();
            return whole_files(files.filter(|file| paths.contains(&file.path)).collect());
        }
        Dropped::Sources(sources) => sources,
    };

    let removed = if needs_every_file_rewritten(&base.schema, schema) {
        base.files.iter().collect()
    } else {
        base.files_of(sources)
    };
    let mut rewritten = removed.clone();
    rewritten.retain(|file| !holds_only(file, sources));
    FileRemoval { removed, rewritten }
}

fn holds_only(file: &DataFile, sources: &BTreeSet<SourceId>) -> bool {
    let source = file.source.as_ref();
    source.is_some_and(|source| sources.contains(source))
}

/// True when a column goes, changes type, or moves up among those for which readers expect every
/// file to have bounds.
fn needs_every_file_rewritten(old: &Schema, new: &Schema) -> bool {
    for (old_position, old_field) in old.fields().iter().enumerate() {
        let Some((new_position, new_field)) = new.column_with_name(old_field.name()) else {
            return true;
        };
        let becomes_indexed = old_position >= INDEXED_COLUMNS && new_position < INDEXED_COLUMNS;
        if becomes_indexed || new_field.data_type() != old_field.data_type() {
            return true;
        }
    }
    false
}

impl Change {
    pub fn removes_rows_of(&self, table: &Snapshot) -> bool {
        match &self.dropped {
            Dropped::All => !table.files.is_empty(),
            Dropped::Files(paths) => !paths.is_empty(),
            Dropped::Sources(sources) => !table.files_of(sources).is_empty(),
        }
    }
}

impl Snapshot {
    /// The files that may hold rows of these sources. Compacted files count only when some rows
    /// are unaccounted for.
    pub fn files_of(&self, sources: &BTreeSet<SourceId>) -> Vec<&DataFile> {
        let needs_compacted = self.has_rows_outside_own_files(sources);
        let may_hold_rows = |file: &&DataFile| match &file.source {
            Some(source) => sources.contains(source),
            None => needs_compacted,
        };
        self.files.iter().filter(may_hold_rows).collect()
    }

    fn has_rows_outside_own_files(&self, sources: &BTreeSet<SourceId>) -> bool {
        let mut rows_in_own_files: HashMap<&SourceId, u64> = HashMap::new();
        for file in &self.files {
            if let Some(source) = &file.source {
                *rows_in_own_files.entry(source).or_default() += file.rows;
            }
        }

        let found = |name| rows_in_own_files.get(name).copied().unwrap_or(0);
        sources
            .iter()
            .filter_map(|name| self.state.sources.get_key_value(name))
            .any(|(name, source)| source.rows != found(name))
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;
    use std::sync::Arc;

    use arrow::datatypes::{DataType, Field, Fields};

    use super::*;
    use crate::base::location::Location;
    use crate::base::table_name::{Layer, TableName};
    use crate::lake::state::Source;

    fn schema(columns: impl IntoIterator<Item = usize>, data_type: DataType) -> Schema {
        let field = |number| Field::new(format!("c{number}"), data_type.clone(), true);
        Schema::new(columns.into_iter().map(field).collect::<Fields>())
    }

    fn file(path: &str, source: Option<&str>, rows: u64) -> DataFile {
        DataFile {
            path: path.into(),
            size: 1,
            rows,
            partition: BTreeMap::new(),
            source: source.map(SourceId::from),
            keys: None,
            stats: None,
            corrections: 1,
            logged_path: None,
        }
    }

    /// Each source has ten rows. `a` has files of its own, `b` is half compacted and `c` wholly.
    fn table() -> Snapshot {
        let name = TableName {
            layer: Layer::Bronze,
            name: "t".into(),
        };
        let mut table = Snapshot::absent(&name, &Location::Local("/t".into()));
        table.schema = Arc::new(schema(0..40, DataType::Int32));
        table.files = vec![
            file("a1", Some("a"), 4),
            file("a2", Some("a"), 6),
            file("b1", Some("b"), 5),
            file("mixed", None, 15),
        ];
        for name in ["a", "b", "c"] {
            let source = Source {
                revision: String::new(),
                content: String::new(),
                rows: 10,
                loaded_at: Default::default(),
                loaded: None,
                checked: None,
            };
            table.state.sources.insert(name.into(), source.into());
        }
        table
    }

    fn dropping(source: &str) -> Dropped {
        Dropped::Sources([source.into()].into())
    }

    fn paths(files: &[&DataFile]) -> String {
        let paths: Vec<&str> = files.iter().map(|file| file.path.as_str()).collect();
        paths.join(" ")
    }

    #[track_caller]
    fn check(schema: &Schema, dropped: Dropped, removed: &str, rewritten: &str) {
        let table = table();
        let removal = decide(&table, schema, &dropped);
        assert_eq!(paths(&removal.removed), removed);
        assert_eq!(paths(&removal.rewritten), rewritten);
    }

    #[test]
    fn dropping_all_rows_rewrites_nothing_even_when_types_change() {
        let retyped = schema(0..40, DataType::Int64);
        check(&retyped, Dropped::All, "a1 a2 b1 mixed", "");
    }

    #[test]
    fn a_new_source_removes_nothing() {
        check(&table().schema, dropping("new"), "", "");
    }

    #[test]
    fn a_source_in_files_of_its_own_leaves_compacted_files_alone() {
        check(&table().schema, dropping("a"), "a1 a2", "");
    }

    #[test]
    fn a_compacted_source_has_the_compacted_files_rewritten() {
        check(&table().schema, dropping("b"), "b1 mixed", "mixed");
        check(&table().schema, dropping("c"), "mixed", "mixed");
    }

    #[test]
    fn a_new_column_rewrites_nothing() {
        let in_front = [40].into_iter().chain(0..40);
        check(&schema(in_front, DataType::Int32), dropping("new"), "", "");
    }

    #[test]
    fn a_column_that_changes_type_goes_or_becomes_indexed_has_all_that_stays_rewritten() {
        let retyped = schema(0..40, DataType::Int64);
        let narrower = schema(0..39, DataType::Int32);
        let reordered = schema((0..40).rev(), DataType::Int32);
        for schema in [retyped, narrower, reordered] {
            check(&schema, dropping("a"), "a1 a2 b1 mixed", "b1 mixed");
        }
    }
}
