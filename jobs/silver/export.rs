//! CSV copies of a silver table: a sample, and each rule's rejects.

use crate::base::error::Result;
use crate::base::text::{file_name_part, sql_text};
use crate::engine::{RegionSets, Session};
use crate::pipeline::rules::Action;
use crate::pipeline::{Export, TableSpec};
use crate::run::{Exports, Run};

/// Gives whether anything was written.
pub fn export(run: &Run, spec: &TableSpec, wanted: &Export) -> Result<bool> {
    let Some(mut exports) = Exports::if_stale(run, &spec.name, wanted)? else {
        return Ok(false);
    };
    let kept = run.open_existing(&spec.name)?;
    let rejects = run.open_existing(&spec.name.side_table())?;
    let session = run.session([&kept, &rejects], Vec::new(), &RegionSets::new())?;

    if wanted.sample > 0 {
        // The hash depends only on where a row came from, so the sample is the same however the
        // lake was built.
        let sample = format!(
            "select * from {} order by row_hash(_source_file, _source_row) limit {}",
            kept.name.sql(),
            wanted.sample
        );
        let query = format!("select * from ({sample})");
        write_in_source_order(&mut exports, "sample.csv", &session, &query)?;
    }

    if wanted.rejects {
        for rule in spec.rules.gated() {
            if rule.action == Action::Warn {
                continue;
            }
            let file = format!("rejects_{}.csv", file_name_part(rule.name));
            let query = format!(
                "select * from {} where _rule = {}",
                rejects.name.sql(),
                sql_text(rule.name)
            );
            write_in_source_order(&mut exports, &file, &session, &query)?;
        }
    }

    exports.finish()?;
    Ok(true)
}

fn write_in_source_order(
    exports: &mut Exports,
    file: &str,
    session: &Session,
    query: &str,
) -> Result<()> {
    let plan = session.plan(&format!("{query} order by _source_file, _source_row"))?;
    exports.write(file, plan.schema().as_arrow(), |writer| {
        session.stream(&plan, &mut |batch| writer.write(&batch))
    })
}
