//! CSV copies of a silver table: a sample, and each rule's rejects.

use crate::base::error::Result;
use crate::base::text::{file_name_part, sql_text};
use crate::engine::Session;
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
    let session = run.discreet_session([&kept, &rejects])?;

    if wanted.sample > 0 {
        let identity = spec.row_identity(&kept.schema);
        let sample = format!(
            "select * from {} order by {} limit {}",
            kept.name.sql(),
            identity.hash_sql(&kept.schema),
            wanted.sample
        );
        let order = identity.order_sql(&kept.schema);
        let query = format!("select * from ({sample}) order by {order}");
        write_rows(&mut exports, "sample.csv", &session, &query)?;
    }

    if wanted.rejects {
        let order = spec
            .row_identity(&rejects.schema)
            .order_sql(&rejects.schema);
        for rule in spec.rules.gated() {
            if rule.action == Action::Warn {
                continue;
            }
            let file = format!("rejects_{}.csv", file_name_part(rule.name));
            let query = format!(
                "select * from {} where _rule = {} order by {order}",
                rejects.name.sql(),
                sql_text(rule.name)
            );
            write_rows(&mut exports, &file, &session, &query)?;
        }
    }

    exports.finish(&[])?;
    Ok(true)
}

fn write_rows(exports: &mut Exports, file: &str, session: &Session, query: &str) -> Result<()> {
    let plan = session.plan(query)?;
    exports.write(file, plan.schema().as_arrow(), |writer| {
        session.stream(&plan, &mut |batch| writer.write(&batch))
    })
}
