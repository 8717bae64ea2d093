//! Says what a crosswalk has left unallocated.

use arrow::datatypes::Schema;

use crate::base::error::Result;
use crate::base::table_name::REASON;
use crate::base::text::{counted, sql_name, sql_text};
use crate::engine::RegionSets;
use crate::lake::Files;
use crate::pipeline::Crosswalk;
use crate::run::Run;

const MOST_COUNTS_SHOWN: usize = 5;

/// `schema` and `files` are the side table's.
pub fn describe(run: &Run, settings: &Crosswalk, schema: &Schema, files: Files) -> Result<String> {
    let sources = counted(files.rows(), "source");

    // The counts come after the key.
    let shown = settings.counts.len().min(MOST_COUNTS_SHOWN);
    let mut totals = Vec::new();
    for field in schema.fields().iter().skip(1).take(shown) {
        let label = sql_text(field.name());
        let column = sql_name(field.name());
        totals.push(format!(
            "concat({label}, ' ', value_text(round(sum({column}), 6)))"
        ));
    }
    let sql = format!("select concat_ws(', ', {}) from _left", totals.join(", "));

    let session = run.session([], vec![("_left", files)], &RegionSets::new())?;
    let left: String = session
        .texts(&sql)?
        .concat()
        .into_iter()
        .flatten()
        .collect();
    let commonest =
        format!("select {REASON} from _left group by 1 order by count(*) desc, 1 limit 1");
    let reason: String = session
        .texts(&commonest)?
        .concat()
        .into_iter()
        .flatten()
        .collect();
    Ok(format!(
        "{sources} cannot be allocated in full, leaving {left} (most often: {reason})"
    ))
}
