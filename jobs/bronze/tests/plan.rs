//! What is loaded, moved and dropped.

use chrono::DateTime;

use super::{APPEND, OPTIONS, discovered, names, no_reloads};
use crate::base::error::{Error, Kind, Result};
use crate::bronze::holdings::Holdings;
use crate::bronze::moves::MoveFinder;
use crate::bronze::plan::{Changes, LoadPolicy, decide, forget};
use crate::bronze::reload::Reloads;
use crate::lake::Sources;
use crate::lake::{Loaded, Source};
use crate::pipeline::OnChangedFile;

/// A table that has loaded these paths with these contents, of three rows each.
fn holding(files: &[(&str, &str)]) -> Sources {
    let mut sources = Sources::new();
    for &(path, content) in files {
        let loaded = Loaded {
            file: path.into(),
            stamp: "old stamp".into(),
            options: OPTIONS.into(),
            layout: 0,
            guesses: Default::default(),
            edition: 1,
            moved_to: None,
            links: Default::default(),
            has_rescued_columns: false,
            awaits_correction: false,
            erased: 0,
            is_restored: false,
        };
        let source = Source {
            revision: "earlier run".into(),
            content: content.into(),
            rows: 3,
            loaded_at: DateTime::UNIX_EPOCH,
            loaded: Some(loaded.into()),
            checked: None,
        };
        sources.insert(path.into(), source.into());
    }
    sources
}

fn full_refresh() -> Reloads {
    Reloads {
        is_full_refresh: true,
        ..no_reloads()
    }
}

fn after_a_change(on_changed_file: OnChangedFile) -> Result<Changes> {
    let policy = LoadPolicy {
        on_changed_file,
        ..APPEND
    };
    let found = discovered(&[("a.csv", "new")]);
    decide(&holding(&[("a.csv", "old")]), &found, &no_reloads(), policy)
}

#[test]
fn a_changed_file_replaces_its_rows() {
    let changes = after_a_change(OnChangedFile::Replace).unwrap();

    assert_eq!(changes.to_load["a.csv"].edition, 1);
    assert_eq!(names(&changes.dropped()), ["a.csv"]);
    assert!(changes.removed.is_empty());
    assert_eq!(
        changes.warnings(OnChangedFile::Replace, true),
        ["a.csv has changed; its 3 rows are replaced"]
    );
}

#[test]
fn a_changed_file_is_a_second_edition_under_keep_both() {
    let changes = after_a_change(OnChangedFile::KeepBoth).unwrap();

    assert_eq!(changes.to_load["a.csv"].edition, 2);
    assert!(changes.dropped().is_empty());
    assert_eq!(
        changes.warnings(OnChangedFile::KeepBoth, true),
        ["a.csv has changed; this version is added as a.csv#2"]
    );
}

#[test]
fn a_changed_file_is_an_error_under_fail() {
    let error = after_a_change(OnChangedFile::Fail).err().unwrap();

    assert_eq!(error.kind, Kind::Input);
    assert!(
        error
            .message
            .starts_with("a.csv has changed since it was loaded")
    );
}

#[test]
fn a_touched_file_is_not_loaded_and_its_stamp_is_noted() {
    let sources = holding(&[("a.csv", "A")]);
    let changes = decide(
        &sources,
        &discovered(&[("a.csv", "A")]),
        &no_reloads(),
        APPEND,
    )
    .unwrap();

    assert!(changes.to_load.is_empty());
    let held = Holdings::of(&sources).at("a.csv")[0];
    assert!(changes.stamps.vouch_for(&held, "new stamp"));
}

#[test]
fn only_a_snapshot_drops_a_file_that_is_gone() {
    let sources = holding(&[("a.csv", "A"), ("b.csv", "B")]);
    let found = discovered(&[("a.csv", "A")]);

    let changes = decide(&sources, &found, &no_reloads(), APPEND).unwrap();
    assert!(changes.dropped().is_empty());

    let snapshot = LoadPolicy {
        is_snapshot: true,
        ..APPEND
    };
    let changes = decide(&sources, &found, &no_reloads(), snapshot).unwrap();
    assert_eq!(names(&changes.dropped()), ["b.csv"]);
    assert_eq!(
        changes.warnings(OnChangedFile::Replace, true),
        ["b.csv is removed, with its 3 rows"]
    );
}

#[test]
fn a_moved_file_keeps_its_rows_even_in_a_snapshot() {
    let sources = holding(&[("in/a.csv", "A")]);
    let mut found = discovered(&[("done/a.csv", "A")]);
    found.vanished.insert("in/a.csv".into());
    let snapshot = LoadPolicy {
        is_snapshot: true,
        ..APPEND
    };

    let changes = decide(&sources, &found, &no_reloads(), snapshot).unwrap();

    assert!(changes.to_load.is_empty());
    assert!(changes.dropped().is_empty());
    let loaded = changes.sources["in/a.csv"].loaded.as_ref().unwrap();
    assert_eq!(loaded.path(), "done/a.csv");
    assert_eq!(loaded.stamp, "new stamp");
}

#[test]
fn a_file_moved_over_another_replaces_it() {
    let sources = holding(&[("done/a.csv", "old"), ("in/a.csv", "new")]);
    let mut found = discovered(&[("done/a.csv", "new")]);
    found.vanished.insert("in/a.csv".into());

    let changes = decide(&sources, &found, &no_reloads(), APPEND).unwrap();

    assert!(changes.to_load.is_empty());
    assert_eq!(names(&changes.removed), ["done/a.csv"]);
}

#[test]
fn a_copy_is_loaded_while_the_original_is_still_there() {
    let sources = holding(&[("in/a.csv", "A")]);
    let found = discovered(&[("done/a.csv", "A")]);

    let changes = decide(&sources, &found, &no_reloads(), APPEND).unwrap();

    assert!(changes.moves.is_empty());
    assert_eq!(names(changes.to_load.keys()), ["done/a.csv"]);
}

#[test]
fn a_move_keeps_the_base_name_content_and_folder_columns() {
    let sources = holding(&[
        ("in/day=1/a.csv", "A"),
        ("in/day=1/b.csv", "A"),
        ("in/day=2/a.csv", "A"),
        ("old/day=1/a.csv", "other"),
    ]);
    let holdings = Holdings::of(&sources);
    let found = discovered(&[("done/day=1/a.csv", "A")]);

    let finder = MoveFinder::new(&holdings, &found.digested, OnChangedFile::Replace);

    assert_eq!(
        Vec::from_iter(finder.possible_origins()),
        ["in/day=1/a.csv"]
    );
}

#[test]
fn a_reload_loses_a_missing_file_only_with_drop_missing() {
    let sources = holding(&[("a.csv", "A"), ("b.csv", "B")]);
    let found = discovered(&[("a.csv", "A")]);

    let error = decide(&sources, &found, &full_refresh(), APPEND)
        .err()
        .unwrap();
    assert_eq!(
        error.message,
        "--full-refresh needs 1 file that cannot be found (b.csv); put them back, or pass \
         --drop-missing to lose their rows"
    );

    let policy = LoadPolicy {
        drop_missing: true,
        ..APPEND
    };
    let changes = decide(&sources, &found, &full_refresh(), policy).unwrap();
    assert_eq!(names(&changes.to_load["a.csv"].replaces), ["a.csv"]);
    assert_eq!(changes.to_load["a.csv"].loaded_at, None);
    assert_eq!(names(&changes.removed), ["b.csv"]);
}

#[test]
fn drop_missing_spares_a_file_that_cannot_be_read() {
    let mut found = discovered(&[]);
    found.unreadable.insert("a.csv".into(), Error::input("no"));
    let policy = LoadPolicy {
        drop_missing: true,
        ..APPEND
    };

    let changes = decide(&holding(&[("a.csv", "A")]), &found, &full_refresh(), policy).unwrap();

    assert!(changes.dropped().is_empty());
}

#[test]
fn a_correction_keeps_the_load_time_and_the_rows_of_a_missing_file() {
    let sources = holding(&[("a.csv", "A"), ("b.csv", "B")]);
    let reloads = Reloads {
        outdated: sources.keys().cloned().collect(),
        ..no_reloads()
    };

    let changes = decide(&sources, &discovered(&[("a.csv", "A")]), &reloads, APPEND).unwrap();

    assert_eq!(
        changes.to_load["a.csv"].loaded_at,
        Some(DateTime::UNIX_EPOCH)
    );
    assert_eq!(names(&changes.dropped()), ["a.csv"]);
    assert_eq!(names(changes.not_reloadable.values().flatten()), ["b.csv"]);

    // The missing file is corrected when it comes back, in any later run.
    let later = decide(
        &changes.sources,
        &discovered(&[("b.csv", "B")]),
        &no_reloads(),
        APPEND,
    )
    .unwrap();
    assert_eq!(names(&later.dropped()), ["b.csv"]);
}

#[test]
fn forget_removes_only_what_it_names() {
    let sources = holding(&[("a.csv", "A"), ("b.csv", "B")]);

    let changes = forget(&sources, &["b.csv".into()], &no_reloads());

    assert_eq!(names(&changes.dropped()), ["b.csv"]);
}
