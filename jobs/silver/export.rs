//! CSV copies of a silver table: a sample, and each rule's rejects.

use crate::base::error::Result;
use crate::base::text::{file_name_part, sql_text};
use crate::engine::RegionSets;
use crate::pipeline::rules::{Action, VALID_TYPES};
use crate::pipeline::{Export, TableSpec};
use crate::run::{Exports, Run};

/// Gives whether anything was written.
pub fn export(run: &Run, settings: &TableSpec, wanted: &Export) -> Result<bool> {
    let (name, rejects) = (&settings.name, settings.name.side_table());
    let Some(mut exports) = Exports::if_stale(run, name, wanted)? else {
        return Ok(false);
    };
    let session = run.session(
        [&run.open_existing(name)?, &run.open_existing(&rejects)?],
        Vec::new(),
        &RegionSets::new(),
    )?;
    let mut write = |file: &str, sql: String| {
        let plan = session.plan(&format!("{sql} order by _source_file, _source_row"))?;
        exports.write(file, plan.schema().as_arrow(), |writer| {
            session.stream(&plan, &mut |batch| writer.write(&batch))
        })
    };
    if wanted.sample > 0 {
        // The hash depends only on where a row came from, so the sample is the same however the lake was built.
        write(
            "sample.csv",
            format!(
                "select * from (select * from {} order by row_hash(_source_file, _source_row) limit {})",
                name.sql(),
                wanted.sample
            ),
        )?;
    }
    let rejecting = settings
        .rules
        .rules
        .iter()
        .filter(|rule| rule.action != Action::Warn && !rule.is_table_check());
    for rule in [VALID_TYPES]
        .into_iter()
        .chain(rejecting.map(|rule| rule.name.as_str()))
        .filter(|_| wanted.rejects)
    {
        write(
            &format!("rejects_{}.csv", file_name_part(rule)),
            format!(
                "select * from {} where _rule = {}",
                rejects.sql(),
                sql_text(rule)
            ),
        )?;
    }
    exports.finish().map(|()| true)
}
