//! How the commands ask SQL of a lake: small answers as text, and large ones straight to stdout.

use std::io::{BufWriter, IsTerminal};
use std::sync::Arc;

use crate::base::error::Result;
use crate::base::render::{RowWriter, Style};
use crate::engine::{RegionSets, Session};
use crate::lake::Snapshot;
use crate::run::Run;

/// A row of a small query. Its columns are numbered from 0.
pub struct QueryRow(Vec<Option<String>>);

impl QueryRow {
    pub fn get(&self, column: usize) -> Option<&str> {
        self.0[column].as_deref()
    }

    /// Null is empty.
    pub fn text(&self, column: usize) -> &str {
        self.get(column).unwrap_or_default()
    }

    /// Null is 0.
    pub fn count(&self, column: usize) -> u64 {
        self.text(column).parse().unwrap_or(0)
    }

    /// Null is NaN.
    pub fn real(&self, column: usize) -> f64 {
        self.text(column).parse().unwrap_or(f64::NAN)
    }
}

/// A session that knows one table.
pub fn session_on<'a>(run: &'a Run, table: &Arc<Snapshot>) -> Result<Session<'a>> {
    run.session([table], Vec::new(), &RegionSets::new())
}

pub fn rows(session: &Session, sql: &str) -> Result<Vec<QueryRow>> {
    Ok(session.texts(sql)?.into_iter().map(QueryRow).collect())
}

/// The answer to a query for one count.
pub fn count(session: &Session, sql: &str) -> Result<u64> {
    Ok(rows(session, sql)?.first().map_or(0, |row| row.count(0)))
}

pub fn print_rows(session: &Session, sql: &str, style: Style) -> Result<()> {
    let plan = session.plan(sql)?;
    let stdout = std::io::stdout();
    let mut writer = RowWriter::new(
        BufWriter::new(stdout.lock()),
        style,
        plan.schema().as_arrow(),
        stdout.is_terminal(),
    )?;

    session.stream(&plan, &mut |batch| writer.write(&batch))?;
    writer.finish()?;
    Ok(())
}
