//! `medallion erase`: removes a person's rows from every layer, every old version and every export.
//!
//! Invariant: no value that it is given is written anywhere, not even in an error.

mod leftovers;
mod request;

use self::leftovers::{check_held_tables, warn_of_other_keys, warn_of_other_places};
pub use self::request::EraseWanted;
use self::request::{FixedValues, Request};
use super::report;
use crate::base::error::Result;
use crate::base::render::print;
use crate::base::table_name::TableName;
use crate::base::text::{Mentions, counted, printable};
use crate::bronze::Erasing;
use crate::lake::OWN_FOLDER;
use crate::pipeline::TableSpec;
use crate::run::{Amendment, Exports, Outcome, Run, Strike, audit};
use crate::storage;
use crate::workflow::{Propagation, Unfinished};

const OUT_OF_REACH: &str = "\
Out of reach: the source files; S3's old object versions, and backups; copies outside the lake,
and tables that this pipeline does not name; and values that your SQL has transformed and stored
elsewhere. The rows stay out when a file brings them again.
";

pub fn erase(
    run: &mut Run,
    named: &[String],
    wanted: &EraseWanted,
    report: &mut dyn FnMut(Outcome),
) -> Result<()> {
    run.options.amendment = Some(Amendment::Erasure);
    let request = Request::read(run, named, wanted)?;
    let fixed = FixedValues::find(run, &request)?;
    let name = &request.table;
    let command = format!("erase --table {name}");

    let spec = request.spec(run)?;
    let write = if wanted.dry_run {
        run.look_at(spec)?
    } else {
        run.begin_write(spec)?
    };
    let erasing = Erasing::plan(
        run,
        &write.table,
        &request.path,
        &request.values,
        &fixed.rows,
    )?;
    if erasing.is_in_the_dark() {
        request.check_path_leads_somewhere(run, &write.table)?;
    }
    let followers = Followers::of(run, name);
    if !erasing.rows_by_source().is_empty() {
        warn_of_other_keys(run, &request, &followers.of_rows);
    }
    if wanted.dry_run {
        print(&preview(name, &erasing, &followers))?;
        return conclude(&fixed);
    }
    let is_done = erasing.is_done(&write.table);
    if is_done && Unfinished::read(run, &command)?.is_none() {
        print("These values have been erased already; nothing was changed.\n")?;
        warn_of_other_places(run, &request)?;
        return conclude(&fixed);
    }

    let propagation = Propagation::begin(run, &command, std::slice::from_ref(name))?;
    let strike = Strike {
        erased: erasing.erasures().clone(),
        mentions: request.telling_values(),
        erased_tables: followers.all().into_iter().chain([name.clone()]).collect(),
        ..Strike::default()
    };
    if !is_done {
        if erasing.rows_by_source().is_empty() {
            tracing::warn!(
                "{name}: no row has such a value in `{}`; values match exactly, but for spaces round them",
                request.path
            );
        }
        report(erasing.execute(run, &write)?);
    }

    erase_beyond_bronze(run, &request, &followers, &strike, propagation, report)?;
    warn_of_other_places(run, &request)?;
    conclude(&fixed)
}

/// From the tables that are built on it, the audit, the exports, and every earlier version.
fn erase_beyond_bronze(
    run: &mut Run,
    request: &Request,
    followers: &Followers,
    strike: &Strike,
    mut propagation: Propagation,
    report: &mut dyn FnMut(Outcome),
) -> Result<()> {
    let in_messages = Mentions::of(&request.spellings_in_messages())?;
    remove_exports(run, &followers.all())?;
    propagation.update(run, &followers.of_rows, strike, report)?;
    audit::scrub(&run.lake, &run.engine, &in_messages)?;
    propagation.update(run, &followers.of_audit, strike, report)?;
    let purged = purge_past(run, &request.table, followers, &in_messages)?;
    report::refresh(run)?;

    check_held_tables(run, request, &propagation.held)?;
    for held in &propagation.held {
        tracing::warn!(
            "{held} is still held back. It has lost the rows, but its sums and what it made of them stay until it is built"
        );
    }
    propagation.finish(run)?;
    print(&format!(
        "Removed every earlier version of {}, and hid the values in the audit's messages.\n",
        counted(purged, "table")
    ))
}

/// The tables that may hold a value of the erased one, in running order.
struct Followers {
    of_rows: Vec<TableName>,
    of_audit: Vec<TableName>,
}

impl Followers {
    fn of(run: &Run, bronze: &TableName) -> Followers {
        let origins = [bronze.clone(), audit::runs(), audit::rule_results()];
        let specs = run.pipeline.downstream_of(&origins).into_iter();
        let (of_audit, of_rows): (Vec<_>, Vec<_>) = specs.partition(|spec| spec.reads_audit);
        let names = |specs: Vec<&TableSpec>| specs.iter().map(|spec| spec.name.clone()).collect();
        Followers {
            of_rows: names(of_rows),
            of_audit: names(of_audit),
        }
    }

    fn all(&self) -> Vec<TableName> {
        [&self.of_rows[..], &self.of_audit].concat()
    }
}

fn preview(name: &TableName, erasing: &Erasing, followers: &Followers) -> String {
    let total = erasing.rows_by_source().values().sum();
    let mut text = format!(
        "{name}: would erase {} (dry run: nothing is written)\n",
        counted(total, "row")
    );
    for (source, rows) in erasing.rows_by_source() {
        text += &format!(
            "  {} of {}\n",
            counted(*rows, "row"),
            printable(&source.to_string())
        );
    }
    let followers = followers.all();
    let names: Vec<String> = [name]
        .into_iter()
        .chain(&followers)
        .map(ToString::to_string)
        .collect();
    text + &format!(
        "It would update these, and remove their earlier versions: {}\n",
        names.join(", ")
    )
}

/// The jobs write them again.
fn remove_exports(run: &Run, tables: &[TableName]) -> Result<()> {
    for name in tables {
        let mut copies = storage::list(&Exports::folder(run, name), &|_| true)?;
        // The marker starts with a dot. It goes first, or a kill could leave it without its copies.
        copies.sort_by_key(|copy| !copy.location.file_name().starts_with('.'));
        for copy in copies {
            storage::delete(&copy.location)?;
        }
    }
    Ok(())
}

/// Gives how many tables there were.
fn purge_past(
    run: &Run,
    bronze: &TableName,
    followers: &Followers,
    erased: &Mentions,
) -> Result<u64> {
    let followers = followers.all();
    let specs = followers.iter().filter_map(|name| run.pipeline.table(name));
    let mut names = vec![bronze.clone()];
    names.extend(specs.flat_map(TableSpec::family));

    // Each may still owe the audit a message.
    for name in &names {
        run.purge(name, erased).map_err(|error| error.at(name))?;
    }
    audit::scrub(&run.lake, &run.engine, erased)?;
    for name in [audit::rule_results(), audit::runs()] {
        run.purge(&name, erased).map_err(|error| error.at(&name))?;
        names.push(name);
    }
    for leftover in storage::list(&run.lake.location.join(OWN_FOLDER).join("scratch"), &|_| {
        true
    })? {
        storage::delete(&leftover.location)?;
    }

    let mut count = 0;
    for name in &names {
        count += u64::from(run.lake.last_seen(name)?.exists());
    }
    Ok(count)
}

fn conclude(fixed: &FixedValues) -> Result<()> {
    for sheet in &fixed.sheets {
        tracing::warn!("the fix sheet {sheet} holds such a value; remove those lines yourself");
    }
    print(OUT_OF_REACH)
}
