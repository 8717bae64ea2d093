//! The settings of a keyed table.

use crate::base::table_name::FIXED;
use crate::base::text::normalise;
use crate::base::yaml::{Fields, Key, Node, Placed, Shape, key};
use crate::pipeline::rules::Limit;

const PARTIAL_KEYS: &[Key] = &[
    key(
        "columns",
        Shape::Scalars,
        "Those that it holds for. Default: all.",
    ),
    key(
        "where",
        Shape::Scalar,
        "A SQL condition: the changes that it holds for. Default: all.",
    ),
];

const KEYS: &[Key] = &[
    key(
        "key",
        Shape::Scalars,
        "The columns that identify a thing. A null in one rejects the row, under `valid_key`.",
    ),
    key(
        "order_by",
        Shape::Scalars,
        "The columns that order its changes, ascending; numbers in text go by value. A null in \
         the first rejects the row, and in a later one sorts first. Ties go by table, file name, \
         edition, then row.",
    ),
    key(
        "delete_when",
        Shape::Scalar,
        "A SQL condition for the changes that end a key's life.",
    ),
    key(
        "keep",
        Shape::Choice(&["current", "history"]),
        "`current` (default): the latest row of each live key. `history`: one row a version, with \
         `_valid_from` and `_valid_to`.",
    ),
    key(
        "track",
        Shape::Scalars,
        "For `history`: the columns whose change starts a version. Default: all but the key and \
         `order_by`.",
    ),
    key(
        "ignore",
        Shape::Scalars,
        "For `history`: columns to leave out of `track`.",
    ),
    key(
        "null_means_unchanged",
        Shape::Either(&[Shape::Flag, Shape::Scalars, Shape::Section(PARTIAL_KEYS)]),
        "A null takes the key's previous value: `true`, columns, or the options below.",
    ),
    key(
        "version_id",
        Shape::Scalar,
        "For `history`: the name of a `long` column that gets a stable hash of the key and \
         `_valid_from`.",
    ),
    key(
        "snapshots",
        Shape::Flag,
        "Rows that share the first `order_by` value are a complete list, and a key that is \
         missing from one is deleted then.",
    ),
    key(
        "max_deleted",
        Shape::Scalar,
        "A gate on the keys that one snapshot, or else one file, deletes: a share (`10%`) or a \
         count.",
    ),
    key(
        "rows_per_file",
        Shape::Scalar,
        "The size that data files aim at. A smaller one makes a batch cheaper. Default: 20,000 \
         to 400,000, by the width of the rows.",
    ),
];

pub const MERGE: Key = key(
    "merge",
    Shape::Section(KEYS),
    "Takes the rows as changes, and keeps [one row or one history for each key](keyed.md).",
);

pub struct Merge {
    pub key: Vec<Placed>,
    pub order_by: Vec<Placed>,
    pub delete_when: Option<Placed>,
    pub history: Option<History>,
    /// Its `null_means_unchanged`.
    pub partial: Option<PartialChanges>,
    pub has_snapshots: bool,
    pub max_deleted: Option<Limit>,
    pub rows_per_file: Option<u64>,
}

pub struct History {
    /// Empty for all.
    pub track: Vec<Placed>,
    pub ignore: Vec<Placed>,
    pub version_id: Option<Placed>,
}

#[derive(Default)]
pub struct PartialChanges {
    /// Empty for all.
    pub columns: Vec<Placed>,
    pub filter: Option<Placed>,
}

impl Merge {
    pub(super) fn read(table: &Fields) -> Option<Merge> {
        let node = table.get("merge")?;
        let reader = table.reader;
        let fields = reader.fields(node, KEYS);

        let key = fields.all_placed("key");
        if let Some(node) = fields.required("key")
            && key.is_empty()
        {
            reader.problems.add(&node.place, "name at least one column");
        }
        let order_by = fields.all_placed("order_by");
        let history = read_history(&fields);
        let has_snapshots = fields.flag("snapshots").unwrap_or(false);
        if order_by.is_empty() && (history.is_some() || has_snapshots) {
            let problem = "`keep: history` and `snapshots` need `order_by`: its first column says \
                           when each change happened";
            reader.problems.add(&node.place, problem);
        }

        let delete_when = fields.sql("delete_when");
        if delete_when.is_none() && !has_snapshots {
            fields.forbid(&["max_deleted"], "without `delete_when` or `snapshots`");
        }
        let rows_per_file = fields.count::<u32>("rows_per_file");
        Some(Merge {
            key,
            order_by,
            delete_when,
            history,
            partial: fields
                .get("null_means_unchanged")
                .and_then(|node| read_partial(&fields, node)),
            has_snapshots,
            max_deleted: Limit::read(&fields, "max_deleted"),
            rows_per_file: rows_per_file.map(|rows| u64::from(rows).max(1)),
        })
    }

    /// Whether the column is one of the key or of `order_by`.
    pub fn places_changes_by(&self, column: &str) -> bool {
        is_among(column, &self.key) || is_among(column, &self.order_by)
    }

    /// Whether a null in this column of the table may mean that it is unchanged.
    pub fn carries(&self, column: &str) -> bool {
        let is_covered = |partial: &PartialChanges| {
            partial.columns.is_empty() || is_among(column, &partial.columns)
        };
        self.partial.as_ref().is_some_and(is_covered)
            && column != FIXED
            && !self.places_changes_by(column)
    }
}

fn is_among(column: &str, names: &[Placed]) -> bool {
    names
        .iter()
        .any(|name| name.value == column || normalise(&name.value) == column)
}

fn read_history(fields: &Fields) -> Option<History> {
    let keeps_history = fields.choice("keep", &[("current", false), ("history", true)]);
    if keeps_history != Some(true) {
        // A misspelt `history` makes no second mistake.
        if keeps_history.is_some() || fields.get("keep").is_none() {
            fields.forbid(
                &["track", "ignore", "version_id"],
                "without `keep: history`",
            );
        }
        return None;
    }
    Some(History {
        track: fields.all_placed("track"),
        ignore: fields.all_placed("ignore"),
        version_id: fields.placed("version_id"),
    })
}

fn read_partial(merge: &Fields, node: &Node) -> Option<PartialChanges> {
    if node.is_map() {
        let fields = merge.reader.fields(node, PARTIAL_KEYS);
        return Some(PartialChanges {
            columns: fields.all_placed("columns"),
            filter: fields.sql("where"),
        });
    }
    let columns = merge.all_placed("null_means_unchanged");
    match &columns[..] {
        [] => None,
        [word] if node.raw().is_some() && word.value.eq_ignore_ascii_case("false") => None,
        [word] if node.raw().is_some() && word.value.eq_ignore_ascii_case("true") => {
            Some(PartialChanges::default())
        }
        _ => Some(PartialChanges {
            columns,
            filter: None,
        }),
    }
}
