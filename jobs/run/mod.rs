//! What the three jobs share: the run, checks on a whole table, publishing past the gates, and exports.

pub mod audit;
mod export;
mod fingerprint;
mod gates;
mod outcome;
mod pending_write;
mod publish;
mod receipt;
mod regions;
mod same_rows;
mod shapes;
mod table_checks;
mod text_order;

use std::collections::BTreeMap;
use std::sync::Arc;

use chrono::{DateTime, Utc};

pub use export::Exports;
pub use fingerprint::{Fingerprint, input_revisions};
pub use gates::Gate;
pub use outcome::{Example, Moved, Outcome, RuleSummary, Status};
pub use pending_write::PendingWrite;
pub use publish::Draft;
pub use same_rows::DigestRows;
pub use shapes::{Shapes, check_partitions};
pub use table_checks::{CountFailures, TableCheck};

use self::audit::Audit;
use self::regions::Regions;
use crate::base::error::Result;
use crate::base::table_name::{Layer, TableName};
use crate::engine::{Engine, RegionSets, Session};
use crate::lake::{Files, Lake, Snapshot};
use crate::pipeline::{self, Pipeline};

#[derive(Default)]
pub struct Options {
    pub force: bool,
    pub full_refresh: bool,
    pub dry_run: bool,
    pub take_over: bool,
    pub skip_bad_files: bool,
    pub drop_missing: bool,
    pub forget: Vec<String>,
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
    regions: Regions,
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
            regions: Regions::default(),
        })
    }

    pub fn open_inputs(&self, table: &pipeline::TableSpec) -> Result<Inputs> {
        table
            .inputs
            .iter()
            .map(|name| Ok((name.clone(), self.open_existing(name)?)))
            .collect()
    }

    /// An audit table may be read before anything has been written to it.
    pub fn open_existing(&self, name: &TableName) -> Result<Arc<Snapshot>> {
        let table = self.lake.open(name)?;
        if name.layer == Layer::Audit && !table.exists() {
            let mut empty = Snapshot::clone(&table);
            empty.schema = audit::schema(name);
            return Ok(Arc::new(empty));
        }
        table.require().map(|()| table)
    }

    /// A session over `tables` by their names, and `scratch` tables by bare names.
    pub fn session<'a>(
        &self,
        tables: impl IntoIterator<Item = &'a Arc<Snapshot>>,
        scratch: Vec<(&str, Files)>,
        layers: &RegionSets,
    ) -> Result<Session<'_>> {
        let tables: Vec<(&TableName, Files)> = tables
            .into_iter()
            .map(|table| (&table.name, table.contents()))
            .collect();
        let bytes = tables
            .iter()
            .map(|(_, files)| files)
            .chain(scratch.iter().map(|(_, files)| files))
            .map(Files::bytes)
            .sum();
        let mut session = self.engine.session(layers, bytes)?;
        tables.into_iter().try_for_each(|(name, files)| {
            session.add_table(name, files.provider(self.pipeline.zone))
        })?;
        scratch.into_iter().try_for_each(|(name, files)| {
            session.add_scratch(name, files.provider(self.pipeline.zone))
        })?;
        Ok(session)
    }
}
