//! Reads and writes a table's state: its property in the log, and the files that this names.

use std::collections::HashSet;
use std::fmt::Display;
use std::sync::Arc;

use serde::de::DeserializeOwned;
use serde_json::Value;

use super::ledger::{self, FiledPage, LedgerPage, LoggedState};
use super::names::{self, OWN_FOLDER, STATE_FILE_PROPERTY, STATE_PROPERTY};
use super::snapshot::Snapshot;
use super::state::TableState;
use crate::base::error::{Error, Result};
use crate::base::location::Location;
use crate::storage;

/// A larger one goes in a file of its own, so that other readers of the log need not parse it.
const LARGEST_INLINE_STATE: usize = 32 << 10;

/// A state, and the ledger's pages that it was read from.
#[derive(Default)]
pub struct OpenedState {
    pub state: TableState,
    pub pages: Vec<FiledPage>,
}

/// How a table's properties hold its state.
pub enum StateProperty {
    /// The state's JSON.
    Inline(String),
    /// The path, relative to the table, of a file with that JSON.
    File(String),
}

pub struct StoredState {
    pub property: StateProperty,
    pub pages: Vec<FiledPage>,
}

pub fn read(properties: &Value, table: &Location) -> Result<OpenedState> {
    let logged: LoggedState = match properties[STATE_FILE_PROPERTY].as_str() {
        Some(file) => read_json(table, file)?,
        None => {
            let json = properties[STATE_PROPERTY].as_str().unwrap_or("{}");
            serde_json::from_str(json).map_err(lost_state)?
        }
    };

    let mut pages = Vec::new();
    for file in logged.page_files() {
        let page: LedgerPage = read_json(table, file)?;
        pages.push(FiledPage {
            file: file.clone(),
            page: Arc::new(page.with_shared_guesses()),
        });
    }
    let state = logged.into_state(&pages);
    Ok(OpenedState { state, pages })
}

/// Writes the files that the commit after `base` needs for this state.
pub fn write(base: &Snapshot, state: &TableState, run_id: &str) -> Result<StoredState> {
    let page_file = names::ledger_file(run_id, base.next_version());
    let update = ledger::update(&base.ledger, state.clone(), &page_file)?;
    let pages = update.pages;
    if let Some(new) = pages.last().filter(|last| last.file == page_file) {
        let json = serde_json::to_vec(new.page.as_ref())?;
        storage::put(&base.location.join(&page_file), json)?;
    }

    let json = serde_json::to_string(&update.logged)?;
    if json.len() <= LARGEST_INLINE_STATE {
        let property = StateProperty::Inline(json);
        return Ok(StoredState { property, pages });
    }
    let file = names::state_file(run_id, base.next_version());
    storage::put(&base.location.join(&file), json)?;
    let property = StateProperty::File(file);
    Ok(StoredState { property, pages })
}

/// The pages that those in `files` took in. Versions from before `files` were written need them.
pub fn pages_replaced_by(table: &Location, files: &[String]) -> Result<HashSet<String>> {
    let mut replaced = HashSet::new();
    for file in files {
        // Another `maintain` may have removed one since it was listed.
        if let Some(json) = storage::read(&table.join(file))? {
            let page: LedgerPage = serde_json::from_slice(&json).map_err(lost_state)?;
            replaced.extend(page.replaces);
        }
    }
    Ok(replaced)
}

pub(super) fn read_json<T: DeserializeOwned>(table: &Location, file: &str) -> Result<T> {
    match storage::read(&table.join(file))? {
        Some(json) => serde_json::from_slice(&json).map_err(lost_state),
        None => Err(lost_state(format!("{file} is missing"))),
    }
}

fn lost_state(why: impl Display) -> Error {
    Error::input(format!(
        "its record cannot be read ({why}); restore the table's {OWN_FOLDER} folder"
    ))
}
