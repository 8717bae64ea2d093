//! Tests of the two pure steps, on made-up files.

mod plan;
mod schema;

use std::borrow::Borrow;
use std::collections::BTreeSet;

use chrono::DateTime;

use super::discover::Discovery;
use super::plan::LoadPolicy;
use super::reload::Reloads;
use super::source_file::{DigestedFile, SourceFile};
use crate::base::location::Location;
use crate::pipeline::OnChangedFile;
use crate::storage::Entry;

const OPTIONS: &str = "options";

const APPEND: LoadPolicy = LoadPolicy {
    is_snapshot: false,
    on_changed_file: OnChangedFile::Replace,
    drop_missing: false,
};

fn no_reloads() -> Reloads {
    Reloads {
        named: Vec::new(),
        options: OPTIONS.into(),
        is_full_refresh: false,
        adds_columns: false,
        outdated: BTreeSet::new(),
    }
}

/// These files, as paths with their contents, are all that is listed, and all were digested.
fn discovered(files: &[(&str, &str)]) -> Discovery {
    let mut found = Discovery::default();
    for &(path, content) in files {
        let entry = Entry {
            location: Location::Local(format!("/data/{path}").into()),
            size: 100,
            modified: DateTime::UNIX_EPOCH,
            stamp: "new stamp".into(),
            inode: None,
        };
        found.listed.insert(path.into());
        found.digested.push(DigestedFile {
            stamp: entry.stamp.clone(),
            file: SourceFile::plain(path.into(), entry),
            content: content.into(),
        });
    }
    found
}

fn names<'a, N: Borrow<str> + 'a>(names: impl IntoIterator<Item = &'a N>) -> Vec<&'a str> {
    names.into_iter().map(N::borrow).collect()
}
