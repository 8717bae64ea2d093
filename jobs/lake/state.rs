//! What a table remembers about how it was made. It is committed with the data, so the two never
//! disagree.
//!
//! This is part of the lake format (docs/table-format.md): fields may be added, never renamed or
//! reused.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use arrow::datatypes::DataType;
use chrono::{DateTime, Utc};
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

use super::change::Change;
use super::data_file::DataFile;
use super::delta_types::StoredType;
use super::key_span::KeySpan;
use super::names::{PARTIALS_FOLDER, TOMBSTONE_FOLDER};
use crate::base::descriptions::Descriptions;
use crate::base::identity::SourceId;
use crate::base::values::Points;
use crate::base::values::{Evidence, TEXT};
use crate::formats::Format;
use crate::pipeline::rules::{Extent, Tally};

/// Goes up with each release that corrects results, so that tables made before it are redone once.
pub const CORRECTIONS: u32 = 1;

/// The states of one run share each entry that it does not change, as there may be millions. So
/// decide whether one changes before asking `Arc::make_mut` for it.
pub type Sources = BTreeMap<SourceId, Arc<Source>>;
pub type Surveys = BTreeMap<SourceId, Arc<Survey>>;

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct TableState {
    /// The `name` of the pipeline that owns the table.
    pub pipeline: Option<String>,
    /// The [`CORRECTIONS`] of the release that made the rows.
    pub corrections: u32,
    /// The run that wrote the latest rows. Compaction keeps it. A side table is in step with its
    /// table when the two have the same.
    #[serde(rename = "token")]
    pub revision: String,
    /// Goes up with each of our commits, also after a RESTORE has brought back an old state.
    pub sequence: u64,
    /// The table version that this state was committed with.
    pub version: u64,
    /// The rows that our last commit left in the table.
    pub rows_committed: Option<u64>,
    pub sources: Sources,

    /// Of every setting and input that applies to all rows.
    pub fingerprint: String,
    /// A digest of the table's own settings.
    pub settings: String,
    /// The revision of each input table when this one was built.
    pub inputs: BTreeMap<String, String>,
    /// A digest of each region set that it was built with.
    pub regions: BTreeMap<String, String>,
    /// A digest of every file and setting that the rows come from. It outlasts a rebuild.
    pub lineage: String,

    /// The columns whose values must not spread.
    #[serde(skip_serializing_if = "BTreeSet::is_empty")]
    pub sensitive: BTreeSet<String>,
    /// Those of Delta's comments that are ours.
    #[serde(skip_serializing_if = "Descriptions::is_empty")]
    pub descriptions: Descriptions,

    /// What `--force` has passed.
    pub forced: Vec<Acceptance>,
    /// What `--force` passed in release 0.1, which kept no counts: the rule and the content.
    pub accepted: BTreeSet<(String, String)>,

    /// What the last commit leaves its side table owing.
    pub pending: Option<Pending>,
    /// What the last commit leaves the audit owing. `LoggedState` stores it.
    #[serde(skip)]
    pub receipt: Option<Receipt>,

    // A table uses the part for its own kind, and leaves the others empty.
    #[serde(flatten)]
    pub bronze: BronzeState,
    #[serde(flatten)]
    pub silver: SilverState,
    #[serde(flatten)]
    pub gold: GoldState,
    #[serde(flatten)]
    pub blocked: BlockedState,
    #[serde(flatten)]
    pub audit: AuditState,
}

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct BronzeState {
    /// The different sets of columns that its files have.
    pub layouts: Vec<Layout>,
    /// Another tool changed its rows, and they have not been loaded afresh since.
    pub has_foreign_rows: bool,
    /// The files, in its own folder, that list what has been erased.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub erasures: Vec<String>,
    #[serde(skip_serializing_if = "BTreeSet::is_empty")]
    pub withdrawn: BTreeSet<Withdrawal>,
    /// Each run that stands undone, and the rollback that did it.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub rolled_back: BTreeMap<String, String>,
}

/// A file that a rollback keeps out.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Withdrawal {
    pub path: String,
    pub content: String,
    pub stamp: String,
}

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct SilverState {
    /// What the text of each source file shows about its types.
    pub surveys: Surveys,
    /// Whether its rows depend on the time of the run.
    pub reads_clock: bool,
    /// A keyed table's files of deleted keys, by their names in its tombstone folder.
    pub tombstones: BTreeMap<String, DataFile>,
}

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct GoldState {
    /// What it was built from, so that a change of some files need not redo all.
    pub basis: Option<Basis>,
    /// By a digest of the plan that gives them, the files of each source's partial aggregates.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub partials: BTreeMap<String, Vec<DataFile>>,
}

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct BlockedState {
    /// Why the table's owner is held back. Empty once it is not.
    pub held_back: Vec<String>,
}

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct AuditState {
    /// The last sequence that it holds of each table, by table id.
    pub recorded: BTreeMap<String, u64>,
    /// By pipeline and table, each failure that no run has put right yet.
    pub failures: BTreeMap<String, BTreeMap<String, String>>,
    /// Changes with each new row, but for those of the tables that are built from the audit.
    pub news: String,
}

/// A tripped gate as `--force` saw it.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Acceptance {
    pub rule: String,
    #[serde(rename = "source_file")]
    pub source: Option<SourceId>,
    /// The file's digest, or for a check on the whole table its lineage.
    pub content: String,
    pub extent: Extent,
    /// A digest of what a check on the whole table said.
    pub finding: Option<String>,
}

impl Acceptance {
    /// Whether `now` is the same gate on the same content, and no worse.
    pub fn covers(&self, now: &Acceptance) -> bool {
        self.rule == now.rule
            && self.source == now.source
            && self.content == now.content
            && self.finding == now.finding
            && !now.extent.is_worse_than(&self.extent)
    }
}

impl TableState {
    /// The rows that belong to source files. Another tool may have left the table with more or
    /// fewer.
    pub fn rows(&self) -> u64 {
        self.total(|source| source.rows)
    }

    pub fn total(&self, count: fn(&Source) -> u64) -> u64 {
        self.sources.values().map(|source| count(source)).sum()
    }

    /// The data files that it keeps beside its rows, by their paths in the table.
    pub fn own_files(&self) -> impl Iterator<Item = String> {
        let tombstones = self
            .silver
            .tombstones
            .keys()
            .map(|name| format!("{TOMBSTONE_FOLDER}/{name}"));
        let partials = self.gold.partials.values().flatten();
        tombstones.chain(partials.map(|file| format!("{PARTIALS_FOLDER}/{}", file.path)))
    }

    /// The columns that a source came with. Only bronze knows them.
    pub fn layout_of(&self, source: &Source) -> Option<&Layout> {
        self.bronze.layouts.get(source.loaded.as_ref()?.layout)
    }

    /// Whether a source came with types of its own, as a text file does not. Only bronze knows.
    pub fn is_typed(&self, source: &Source) -> bool {
        let mut columns = self
            .layout_of(source)
            .into_iter()
            .flat_map(|layout| &layout.columns);
        let typed_formats = [Format::Parquet, Format::Avro, Format::Orc];
        typed_formats
            .into_iter()
            .any(|format| source.was_detected_as(format))
            || columns.any(|(_, StoredType(own))| *own != TEXT && !own.is_null())
    }
}

/// The rows that came from one source file.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Source {
    /// The run that last wrote these rows.
    pub revision: String,
    /// A BLAKE3 digest of the file.
    pub content: String,
    pub rows: u64,
    pub loaded_at: DateTime<Utc>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub loaded: Option<Box<Loaded>>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub checked: Option<Box<Checked>>,
}

impl Source {
    /// False where the pipeline declares the format, as only guesses are recorded.
    pub fn was_detected_as(&self, format: Format) -> bool {
        let guess = self
            .loaded
            .as_ref()
            .and_then(|loaded| loaded.guesses.get("format"));
        guess.is_some_and(|guess| guess == format.name())
    }

    pub fn rows_erased(&self) -> u64 {
        self.loaded.as_ref().map_or(0, |loaded| loaded.erased)
    }

    pub fn rows_rejected(&self) -> u64 {
        self.rejected().map_or(0, |rejected| rejected.rows)
    }

    pub fn rows_filtered(&self) -> u64 {
        self.checked.as_ref().map_or(0, |checked| checked.filtered)
    }

    pub fn merged(&self) -> Option<&Merged> {
        self.checked.as_ref()?.merged.as_ref()
    }

    pub fn rows_superseded(&self) -> u64 {
        self.merged().map_or(0, |merged| merged.superseded)
    }

    /// The run whose audit rows say what the rules made of it.
    pub fn checked_by(&self) -> &str {
        self.merged()
            .map_or(&self.revision, |merged| &merged.checked_by)
    }

    /// After `explode` and `unpivot`.
    pub fn rows_read(&self) -> u64 {
        self.rows + self.rows_rejected() + self.rows_filtered() + self.rows_superseded()
    }

    /// Its entry in the state of the rejects, if it has any.
    pub fn rejected(&self) -> Option<Source> {
        let rows_checked = self.checked.as_ref()?.tallies.first()?.before;
        let accepted = self.rows + self.rows_superseded();
        if rows_checked <= accepted {
            return None;
        }
        Some(Source {
            revision: self.checked_by().into(),
            rows: rows_checked - accepted,
            content: self.content.clone(),
            loaded_at: self.loaded_at,
            loaded: None,
            checked: None,
        })
    }
}

/// How bronze loaded a source file.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Loaded {
    /// The file as listed. It differs from the source's name for a zip's members and under
    /// `keep_both`.
    pub file: String,
    pub stamp: String,
    /// A fingerprint of the format options.
    pub options: String,
    /// Its place in [`BronzeState::layouts`].
    pub layout: usize,
    pub guesses: Arc<BTreeMap<String, String>>,
    /// Under `keep_both`, which version of the file this is, from 1.
    pub edition: u32,
    /// Where the file is now, if it has moved.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub moved_to: Option<String>,
    /// The paths of other base names that links have given it. It may move to any of them.
    #[serde(default, skip_serializing_if = "BTreeSet::is_empty")]
    pub links: BTreeSet<String>,
    /// Whether `on_new_column: rescue` kept some of its columns out of the table.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub has_rescued_columns: bool,
    /// An earlier release loaded it, and it was not there to be read again after the upgrade.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub awaits_correction: bool,
    /// The file's rows that an erasure keeps out. The source's `rows` are the others.
    #[serde(default, skip_serializing_if = "is_zero")]
    pub erased: u64,
    /// A rollback brought its rows back, so they stay without their file.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub is_restored: bool,
}

impl Loaded {
    /// Where the file was last seen.
    pub fn path(&self) -> &str {
        self.moved_to.as_ref().unwrap_or(&self.file)
    }
}

/// How silver checked a source file's rows.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Checked {
    pub input_revision: String,
    /// A digest of the verdicts that depended on other files.
    pub marks: u64,
    /// A digest of what lookups gave its rows. Another release may digest them otherwise.
    #[serde(default, skip_serializing_if = "is_zero")]
    pub answers: u64,
    /// Of the rows that were not filtered.
    pub tallies: Vec<Tally>,
    #[serde(default, skip_serializing_if = "is_zero")]
    pub filtered: u64,
    /// The paths that the table needs and that none of these rows has, as they are written.
    #[serde(default, skip_serializing_if = "BTreeSet::is_empty")]
    pub absent_paths: BTreeSet<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub merged: Option<Merged>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub fixed: Option<Fixed>,
}

/// What became of a source's fixes. It holds none of their values.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Fixed {
    /// A digest of them all.
    pub digest: String,
    /// Of each that is applied: the row, the column, and a few bits of a digest.
    pub applied: BTreeSet<(u64, String, String)>,
    /// By its place among the source's fixes, what each run is to say of one.
    pub doubts: BTreeMap<usize, String>,
}

/// What a keyed table made of a source's changes.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Merged {
    /// The run that checked them. The source's revision also moves when later changes displace its
    /// rows.
    pub checked_by: String,
    /// Those that are neither rejects nor rows of the table, deletes included.
    pub superseded: u64,
    pub deletes: u64,
    /// What must be redone if the source goes.
    pub keys: Vec<KeySpan>,
    /// Each snapshot's moment as text, and whether every key in it could be read.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub snapshots: BTreeMap<String, bool>,
}

fn is_zero(count: &u64) -> bool {
    *count == 0
}

/// The columns of a source file, with the types they have there.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Layout {
    pub columns: Vec<(String, StoredType)>,
    /// Columns with integers that a double would round.
    pub wide: BTreeSet<String>,
    /// Columns of bytes of one length, such as UUIDs, which are never text in disguise.
    #[serde(default, skip_serializing_if = "BTreeSet::is_empty")]
    pub opaque: BTreeSet<String>,
    /// Columns of text in which the file has numbers with a fraction.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub points: BTreeMap<String, Points>,
    /// By header as written, the columns whose names collide.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub colliding: BTreeMap<String, String>,
}

impl Layout {
    pub fn type_of(&self, column: &str) -> Option<&DataType> {
        self.columns
            .iter()
            .find(|(name, _)| name == column)
            .map(|(_, stored)| &stored.0)
    }
}

#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Survey {
    /// A fingerprint of the input's revision and of what was asked.
    pub question: String,
    /// After `explode` and `unpivot`.
    #[serde(default)]
    pub rows: u64,
    pub columns: BTreeMap<String, Evidence>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Basis {
    /// A fingerprint of all but the input's rows.
    pub settings: String,
    /// Of each source file in the input.
    pub revisions: BTreeMap<SourceId, String>,
}

impl Basis {
    /// Whether nothing has happened since `old` but that files were added.
    pub fn extends(&self, old: &Basis) -> bool {
        let still_has_old_files = old
            .revisions
            .iter()
            .all(|(name, revision)| self.revisions.get(name) == Some(revision));
        self.settings == old.settings && !old.revisions.is_empty() && still_has_old_files
    }
}

/// The change that the side table must follow with. Any later run can finish it.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Pending {
    /// The revision that the side table must have for the change to fit.
    pub after: String,
    pub change: Change,
}

/// The audit rows of a commit, as JSON objects. Any later run can write them.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Receipt {
    pub run: serde_json::Value,
    /// There is one for each rule and file, and most runs need none of them, so they stay text.
    pub rule_results: Arc<[Box<RawValue>]>,
    /// Whether the table is built from the audit, so that these rows must not count as news for
    /// it.
    #[serde(default)]
    pub reads_audit: bool,
}
