//! What a run says of the correlations that it found.

use std::collections::BTreeMap;

use super::findings::{CorrelationRow, EXPLAINED, SIGNIFICANT};
use crate::base::text::{counted, grouped};

const PAIRS_NAMED: usize = 3;

pub fn notes(rows: &[CorrelationRow]) -> Vec<String> {
    let (overall, regional): (Vec<_>, Vec<_>) = rows.iter().partition(|row| row.region.is_none());
    let mut notes = Vec::new();
    notes.extend(tally(&overall, "pair"));

    let mut holding: Vec<_> = overall.iter().filter(|row| row.holds()).collect();
    let strength = |row: &CorrelationRow| row.found.adjusted.coefficient.unwrap_or(0.0).abs();
    holding.sort_by(|a, b| strength(b).total_cmp(&strength(a)));
    notes.extend(
        holding
            .iter()
            .take(PAIRS_NAMED)
            .filter_map(|row| in_words(row)),
    );

    let explained = overall.iter().filter(|row| row.is_explained()).count();
    if explained > 0 {
        let pairs = counted(explained as u64, "pair");
        notes.push(format!("{pairs} significant only unadjusted: {EXPLAINED}"));
    }
    let mut caveats = BTreeMap::<_, u64>::new();
    for caveat in overall.iter().filter_map(|row| row.found.adjusted.caveat) {
        *caveats.entry(caveat).or_default() += 1;
    }
    for (caveat, count) in caveats {
        notes.push(format!("{}: {}", counted(count, "pair"), caveat.words()));
    }
    notes.extend(tally(&regional, "single-region pair"));
    notes
}

/// `None` if none has an adjusted test.
fn tally(rows: &[&CorrelationRow], noun: &str) -> Option<String> {
    let tested = rows.iter().filter(|row| row.adjusted_q.is_some()).count();
    let holding = rows.iter().filter(|row| row.holds()).count();
    (tested > 0).then(|| {
        format!(
            "adjusted for trend, season and place: {} of {} with adjusted_q under {SIGNIFICANT}",
            grouped(holding as u64),
            counted(tested as u64, noun)
        )
    })
}

fn in_words(row: &CorrelationRow) -> Option<String> {
    let found = &row.found;
    let test = found.adjusted.test?;
    let mut how = found.method.name().to_string();
    if let Some(resolution) = row.resolution {
        how += &format!(", {} by {}", resolution.grain, resolution.level);
    }
    if found.lag != 0 {
        how += &format!(", lag {}", found.lag);
    }
    Some(format!(
        "{}.{} with {}.{} ({how}): {:.2}, from {:.2} to {:.2}",
        row.left.name.name,
        row.left.measures.get(found.left)?,
        row.right.name.name,
        row.right.measures.get(found.right)?,
        found.adjusted.coefficient?,
        test.low,
        test.high
    ))
}
