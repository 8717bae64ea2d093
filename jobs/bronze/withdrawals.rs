//! Which listed files a rollback keeps out: those that still have the content that it withdrew.

use std::collections::BTreeSet;

use super::stamps::Stamps;
use crate::base::identity::{base_name, folder_columns};
use crate::lake::Withdrawal;

pub struct Withdrawals<'a> {
    pub files: &'a BTreeSet<Withdrawal>,
    /// The paths that `path` matches.
    pub listed: &'a BTreeSet<String>,
}

impl Withdrawals<'_> {
    /// Without reading it.
    pub fn are_sure_of(&self, path: &str, stamp: &str, stamps: &Stamps) -> bool {
        let is_untouched = |file: &Withdrawal| file.path == path && file.stamp == stamp;
        self.files.iter().any(is_untouched)
            || stamps
                .content_of(path, stamp)
                .is_some_and(|content| self.hold(path, content))
    }

    /// A withdrawn file stays so when it moves.
    pub fn hold(&self, path: &str, content: &str) -> bool {
        self.files.iter().any(|file| {
            let has_moved_here = !self.listed.contains(&file.path)
                && base_name(&file.path) == base_name(path)
                && folder_columns(&file.path) == folder_columns(path);
            file.content == content && (file.path == path || has_moved_here)
        })
    }
}

pub fn note(paths: &BTreeSet<String>) -> Option<String> {
    let first = paths.first()?;
    let files = match paths.len() - 1 {
        0 => format!("{first} was"),
        more => format!("{first} and {more} more were"),
    };
    Some(format!(
        "{files} rolled back; a change of content, or --reload, loads such a file again"
    ))
}
