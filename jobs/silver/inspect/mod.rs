//! What the commands ask about single rows. Nothing is written to the lake.

mod fix_sheet;
mod story;

pub use self::fix_sheet::fix_sheet;
pub use self::story::{Successor, Unstored, row_story};
use super::input::SilverInput;
use crate::base::error::Result;
use crate::pipeline::{Silver, TableSpec};
use crate::run::Run;

/// Whether the sheets now hold other fixes than the table does.
pub fn has_other_fixes(run: &Run, spec: &TableSpec, silver: &Silver) -> Result<bool> {
    if silver.fixes.is_empty() {
        return Ok(false);
    }
    let view = run.look_at(spec)?;
    let input = SilverInput::open(run, spec, silver, &view.inputs)?;
    Ok(input
        .fixes
        .is_some_and(|fixes| fixes.differ_from(&view.table.state.sources)))
}
