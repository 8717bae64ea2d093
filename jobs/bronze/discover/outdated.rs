//! Finds the sources that an earlier release may have stored wrongly.

use std::collections::BTreeSet;
use std::sync::Arc;

use crate::base::error::Result;
use crate::base::identity::SourceId;
use crate::engine::RegionSets;
use crate::lake::{CORRECTIONS, Snapshot};
use crate::run::Run;

/// Text was stored rightly, so these are the typed sources and those that had columns rescued.
pub fn sources(run: &Run, table: &Arc<Snapshot>) -> Result<BTreeSet<SourceId>> {
    let mut outdated = BTreeSet::new();
    if !table.exists() || table.state.corrections >= CORRECTIONS {
        return Ok(outdated);
    }

    for (name, source) in &table.state.sources {
        if table.state.is_typed(source) {
            outdated.insert(name.clone());
        }
    }

    // A full refresh reads every file anyway.
    if !run.options.full_refresh {
        outdated.extend(with_rescued_columns(run, table)?);
    }
    Ok(outdated)
}

/// Release 0.1 did not record which files had columns rescued, so they are looked up in the rows.
fn with_rescued_columns(run: &Run, table: &Arc<Snapshot>) -> Result<Vec<SourceId>> {
    let session = run.session([table], Vec::new(), &RegionSets::new())?;
    let rows = session.texts(&format!(
        r#"select distinct _source_file from {} where not starts_with(_rescued, '{{"_raw"')"#,
        table.name.sql()
    ))?;
    Ok(rows
        .into_iter()
        .flatten()
        .flatten()
        .map(SourceId::from)
        .collect())
}
