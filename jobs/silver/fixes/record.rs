//! What a table remembers of its fixes, and what a run says of them.

use std::collections::BTreeSet;

use super::Fixes;
use super::apply::FixResults;
use super::fix::{Fix, FixResult};
use crate::base::identity::SourceId;
use crate::base::text::{counted, fingerprint};
use crate::lake::{Fixed, Sources};
use crate::run::{AuditedFix, Outcome};

fn recorded<'a>(sources: &'a Sources, id: &SourceId) -> Option<&'a Fixed> {
    sources.get(id)?.checked.as_ref()?.fixed.as_ref()
}

fn entry_of(fix: &Fix) -> (u64, String, String) {
    (fix.row, fix.column(), fingerprint(fix)[..4].into())
}

/// Follows the fix's place. `None` is a row that was not found.
fn doubt(result: Option<FixResult>, source: &SourceId, fix: &Fix) -> Option<String> {
    let row = source.with_row(fix.row);
    let column = fix.column();
    Some(match result {
        Some(FixResult::Applied) => return None,
        Some(FixResult::AppliedInPart) => format!(
            "makes {row} count as parsed, with its other fields as they were cut; to be sure of \
             them, fix `_raw` instead"
        ),
        Some(FixResult::HasOtherValue) => {
            format!("is not applied, as its `was` is not what {row} has in `{column}` now")
        }
        Some(FixResult::DoesNotFit) => {
            format!("is not applied, as `{column}` of {row} cannot hold its value")
        }
        None => format!(
            "is not applied, as the input has no {row}{}",
            if fix.item.is_some() {
                " with that item"
            } else {
                ""
            }
        ),
    })
}

impl Fixes {
    /// `None` for a source that has no fix.
    pub fn record(&self, source: &SourceId, results: &FixResults) -> Option<Fixed> {
        let mut record = Fixed {
            digest: self.digest_of(source)?,
            ..Fixed::default()
        };
        for (index, fix) in self.by_source[source].iter().enumerate() {
            let result = results.get(&index).copied();
            if result.is_some_and(FixResult::is_applied) {
                record.applied.insert(entry_of(fix));
            }
            record
                .doubts
                .extend(doubt(result, source, fix).map(|doubt| (index, doubt)));
        }
        Some(record)
    }

    /// Whether a table with these sources has other fixes in it.
    pub fn differ_from(&self, sources: &Sources) -> bool {
        let is_as_recorded =
            |id| recorded(sources, id).map(|fixed| fixed.digest.clone()) == self.digest_of(id);
        !sources.keys().all(is_as_recorded)
    }

    /// Every run repeats these, for as long as they hold.
    pub fn warnings(&self, sources: &Sources) -> Vec<String> {
        let mut warnings = self.warnings.clone();
        for (id, fixes) in &self.by_source {
            for (index, doubt) in recorded(sources, id)
                .into_iter()
                .flat_map(|fixed| &fixed.doubts)
            {
                warnings.extend(
                    fixes
                        .get(*index)
                        .map(|fix| format!("{} {doubt}", fix.place)),
                );
            }
        }
        warnings
    }

    /// Puts into the outcome each fix that is newly applied, or no longer.
    pub fn report_changes(&self, before: &Sources, after: &Sources, outcome: &mut Outcome) {
        let none = BTreeSet::new();
        let ids: BTreeSet<&SourceId> = before.keys().chain(after.keys()).collect();
        for id in ids {
            let [old, new] = [before, after]
                .map(|sources| recorded(sources, id).map_or(&none, |fixed| &fixed.applied));
            let audited = |change, row, column: &str| AuditedFix {
                change,
                source: id.clone(),
                source_row: row,
                column: column.into(),
                ..AuditedFix::default()
            };
            for (row, column, _) in old.difference(new) {
                outcome.fixes.push(audited("undone", *row, column));
            }
            for fix in self
                .by_source
                .get(id)
                .into_iter()
                .flat_map(|fixes| fixes.iter())
            {
                let entry = entry_of(fix);
                if new.contains(&entry) && !old.contains(&entry) {
                    outcome.fixes.push(AuditedFix {
                        by: fix.by.clone(),
                        why: fix.why.clone(),
                        sheet: Some(fix.place.clone()),
                        ..audited("applied", fix.row, &entry.1)
                    });
                }
            }
        }

        for change in ["undone", "applied"] {
            let count = outcome
                .fixes
                .iter()
                .filter(|fix| fix.change == change)
                .count();
            if count > 0 {
                outcome
                    .notes
                    .push(format!("{} {change}", counted(count as u64, "fix")));
            }
        }
    }
}
