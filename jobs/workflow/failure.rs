//! Puts the failure that ends a run in the audit.

use crate::base::error::{Error, Kind};
use crate::base::table_name::Layer;
use crate::base::text::without_values;
use crate::pipeline::TableSpec;
use crate::run::{Run, audit};

/// Records the error, and names the table in it.
pub fn of_table(run: &Run, spec: &TableSpec, mut error: Error) -> Error {
    if spec.follows_sensitive {
        error.message = without_values(&error.message);
    }
    record(run, &[spec], &error);
    let is_named = error.message.starts_with(&spec.name.to_string());
    if is_named {
        error
    } else {
        error.at(&spec.name)
    }
}

/// Also writes all that the audit is owed so far. If that fails too, the first error stands.
pub fn record(run: &Run, tables: &[&TableSpec], error: &Error) {
    if run.options.dry_run {
        return;
    }
    if is_worth_recording(run, tables, error) {
        for spec in tables {
            let _ = run.record_failure(spec, error);
        }
    }
    let _ = run.audit.flush(&run.lake, &run.engine);
}

fn is_worth_recording(run: &Run, tables: &[&TableSpec], error: &Error) -> bool {
    let is_in_bronze = tables.iter().all(|spec| spec.name.layer == Layer::Bronze);
    match error.kind {
        Kind::Input if is_in_bronze => true,
        // A mistyped command or pipeline must not leave a new lake behind.
        _ => run.lake.has_begun_writing() || has_audit(run),
    }
}

fn has_audit(run: &Run) -> bool {
    let runs = run.lake.open(&audit::runs());
    runs.is_ok_and(|runs| runs.exists())
}
