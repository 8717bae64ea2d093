//! What the three jobs share: the run, fingerprints, gates, the commit protocol and the audit.

pub mod audit;
mod blocking;
mod commit;
mod constraints;
mod export;
mod failures;
mod fingerprint;
mod force;
mod gates;
mod outcome;
mod pending_write;
mod purge;
mod receipt;
mod recovery;
mod regions;
mod same_rows;
mod sensitive;
mod shapes;
mod strike;
mod table_checks;
mod text_order;

use std::collections::BTreeMap;
use std::sync::Arc;

use chrono::{DateTime, Utc};

pub use export::Exports;
pub use fingerprint::{Fingerprint, input_lineages, input_revisions, lineage_of_files};
pub use gates::Gate;
pub use outcome::{AuditedFix, Example, Moved, Outcome, RuleSummary, Status};
pub use pending_write::{Draft, PendingWrite};
pub use same_rows::DigestRows;
pub use sensitive::{marked_column, marked_in_bronze};
pub use shapes::{Shapes, TableShape, check_partitions};
pub use strike::Strike;
pub use table_checks::{CountFailures, TableCheck};

use self::audit::Audit;
use self::regions::RegionCache;
use crate::base::error::{Error, Result};
use crate::base::identity::{RowIdentity, SourceId};
use crate::base::table_name::{Layer, TableName};
use crate::engine::{Engine, RegionSets, Session};
use crate::lake::{Files, Lake, Snapshot};
use crate::pipeline::{Pipeline, TableSpec};

#[derive(Default)]
pub struct Options {
    pub force: bool,
    pub full_refresh: bool,
    pub dry_run: bool,
    pub take_over: bool,
    pub skip_bad_files: bool,
    pub drop_missing: bool,
    pub forget: Vec<String>,
    pub reload: Vec<String>,
    pub amendment: Option<Amendment>,
}

/// A change to what bronze has loaded, which every layer must follow at once.
#[derive(Clone, Copy, PartialEq)]
pub enum Amendment {
    Erasure,
    Rollback,
}

impl Amendment {
    pub fn command(self) -> &'static str {
        match self {
            Amendment::Erasure => "erase",
            Amendment::Rollback => "rollback",
        }
    }
}

/// One process's work on one pipeline.
pub struct Run {
    pub pipeline: Pipeline,
    pub lake: Lake,
    pub engine: Engine,
    pub options: Options,
    pub audit: Audit,
    /// What `now()` is in a row expression.
    pub started_at: DateTime<Utc>,
    regions: RegionCache,
}

/// The versions of its inputs that one table is built from.
pub type Inputs = BTreeMap<TableName, Arc<Snapshot>>;

impl Run {
    pub fn new(pipeline: Pipeline, engine: Engine, options: Options) -> Result<Run> {
        let mut lake = Lake::new(&pipeline.lake)?;
        if options.dry_run {
            lake.start_dry_run()?;
        }
        Ok(Run {
            pipeline,
            lake,
            engine,
            options,
            audit: Audit::default(),
            started_at: Utc::now(),
            regions: RegionCache::default(),
        })
    }

    /// An input that differs from what the table was built from may be news, or a stale snapshot.
    fn refresh_changed_inputs(&self, spec: &TableSpec, table: &Snapshot) -> Result<()> {
        for name in &spec.inputs {
            let built_from = table.state.inputs.get(&name.to_string());
            let seen = self.lake.last_seen(name)?;
            if built_from.is_none_or(|revision| revision != seen.visible_revision()) {
                self.lake.open_afresh(name)?;
            }
        }
        Ok(())
    }

    fn open_inputs(&self, spec: &TableSpec) -> Result<Inputs> {
        let mut inputs = Inputs::new();
        for name in &spec.inputs {
            inputs.insert(name.clone(), self.open_existing(name)?);
        }
        Ok(inputs)
    }

    /// Fails unless the table exists. An audit table may be read before anything is in it, and
    /// always has this release's columns.
    pub fn open_existing(&self, name: &TableName) -> Result<Arc<Snapshot>> {
        let table = self.lake.open(name)?;
        if name.layer == Layer::Audit && table.schema != audit::schema(name) {
            let mut widened = Snapshot::clone(&table);
            widened.schema = audit::schema(name);
            return Ok(Arc::new(widened));
        }
        table.require()?;
        Ok(table)
    }

    /// Counts the rows themselves, not what the log says of them.
    pub fn count_by_source(&self, table: &Arc<Snapshot>) -> Result<BTreeMap<SourceId, u64>> {
        self.count_files_by_source(table.contents())
            .map_err(|error| error.at(&table.name))
    }

    pub fn count_files_by_source(&self, files: Files) -> Result<BTreeMap<SourceId, u64>> {
        let mut counts = BTreeMap::new();
        if files.files.is_empty() {
            return Ok(counts);
        }
        let columns = RowIdentity::of(&files.schema).source_columns().join(", ");
        let session = self.session([], vec![("_counted", files)], &RegionSets::new())?;

        for mut row in session.texts(&format!(
            "select {columns}, count(*) from _counted group by {columns}"
        ))? {
            let mut last_cell = || row.pop().flatten();
            let count: u64 = last_cell()
                .unwrap_or_default()
                .parse()
                .map_err(Error::bug)?;
            let file = last_cell();
            let source = SourceId::new(last_cell().as_deref(), file.as_deref());
            *counts.entry(source).or_default() += count;
        }
        Ok(counts)
    }

    /// A session over `tables` by their names, and `scratch` tables by bare names.
    pub fn session<'a>(
        &self,
        tables: impl IntoIterator<Item = &'a Arc<Snapshot>>,
        scratch: Vec<(&str, Files)>,
        region_sets: &RegionSets,
    ) -> Result<Session<'_>> {
        let zone = self.pipeline.zone;
        let mut session = self.engine.session(region_sets)?;
        for table in tables {
            session.add_table(&table.name, table.contents().provider(zone))?;
        }
        for (name, files) in scratch {
            session.add_scratch(name, files.provider(zone))?;
        }
        Ok(session)
    }
}
