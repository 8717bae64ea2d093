//! Says where a person may still be after an erasure.

use std::collections::BTreeSet;

use super::request::Request;
use crate::base::error::{Error, Kind, Result};
use crate::base::table_name::{Layer, TableName};
use crate::base::text::{counted, normalise};
use crate::lake::Sieve;
use crate::pipeline::Job;
use crate::run::Run;

/// Rows that do not name their source can be found only by a search, which takes telling values.
pub fn check_held_tables(run: &Run, request: &Request, held: &[TableName]) -> Result<()> {
    let mut specs = held.iter().filter_map(|name| run.pipeline.table(name));
    match specs.find(|spec| spec.follows_query || spec.name.layer == Layer::Gold) {
        Some(spec) if !request.is_telling() => Err(Error::new(
            Kind::Blocked,
            format!(
                "the erasure is unfinished: {} is held back, and a number or a short value does \
                 not tell which of its rows are the person's; get it built, then run `erase` again",
                spec.name
            ),
        )),
        _ => Ok(()),
    }
}

pub fn warn_of_other_keys(run: &Run, request: &Request, followers: &[TableName]) {
    let erased = normalise(&request.path.to_string());
    for spec in followers.iter().filter_map(|name| run.pipeline.table(name)) {
        let Job::Silver(silver) = &spec.job else {
            continue;
        };
        let Some(merge) = &silver.merge else {
            continue;
        };
        let key = Vec::from_iter(merge.key.iter().map(|column| normalise(&column.value)));
        // `after.id` is most likely the key `id`.
        if !key
            .iter()
            .any(|column| erased == *column || erased.ends_with(&format!("_{column}")))
        {
            tracing::warn!(
                "{} is keyed by {}: a key's other changes stay, and may now be its newest, even after a delete; erase by the key too",
                spec.name,
                key.join(", ")
            );
        }
    }
}

/// A person is often in a second column or feed too.
pub fn warn_of_other_places(run: &Run, request: &Request) -> Result<()> {
    let sieve = Sieve {
        mentions: request.telling_values(),
        ..Sieve::default()
    };
    let mut explained = BTreeSet::new();
    for spec in run.pipeline.tables.iter().filter(|_| !sieve.is_empty()) {
        if spec
            .inputs
            .iter()
            .any(|input| explained.contains(&input.owner()))
        {
            explained.insert(spec.name.clone());
            continue;
        }
        for name in spec.family() {
            let rows = run.lake.open(&name)?.contents();
            let catch = run.lake.find_rows(&run.engine, &rows, &sieve)?;
            if catch.total() > 0 {
                let columns =
                    Vec::from_iter(catch.columns.iter().map(|column| format!("`{column}`")));
                explained.insert(spec.name.clone());
                tracing::warn!(
                    "{name} still has such a value in {} (in {}), as may the tables built on it; erase it from that column too, or from its path there",
                    counted(catch.total(), "row"),
                    columns.join(", ")
                );
            }
        }
    }
    Ok(())
}
