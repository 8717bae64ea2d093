//! What is said of the rows that `skip_after_header` and `skip_footer` leave out.

use super::sample::{SAMPLE_ROWS, SampledRow};
use crate::base::text::{counted, shown};
use crate::formats::findings::SurveyNotes;
use crate::formats::options::ReadOptions;

/// `rows` start with the header. A footer is seen only where they are the whole file.
pub fn report(rows: &[SampledRow], options: &ReadOptions) -> SurveyNotes {
    let header_rows = options.header_rows.unwrap_or(1) * usize::from(options.has_header());
    let below = &rows[header_rows.min(rows.len())..];
    let (labels, rest) = below.split_at(options.skip_after_header.unwrap_or(0).min(below.len()));
    let footer_rows = options.skip_footer.unwrap_or(0);
    let (data, footer) = rest.split_at(rest.len().saturating_sub(footer_rows));

    let mut notes = SurveyNotes::default();
    tell("skip_after_header", labels, data, &mut notes);
    if rows.len() + rows[0].line < SAMPLE_ROWS {
        tell("skip_footer", footer, data, &mut notes);
    } else if footer_rows > 0 {
        let count = counted(footer_rows as u64, "row");
        notes
            .remarks
            .push(format!("`skip_footer` leaves out {count}"));
    }
    notes
}

fn tell(key: &str, skipped: &[SampledRow], data: &[SampledRow], notes: &mut SurveyNotes) {
    if skipped.is_empty() {
        return;
    }
    let leads: Vec<String> = skipped.iter().map(|row| shown(&row.lead)).collect();
    let count = counted(skipped.len() as u64, "row");
    let told = format!("`{key}` leaves out {count}: {}", leads.join(", "));

    let is_like_data = |row: &SampledRow| {
        let is_total = row.lead.to_lowercase().contains("total");
        !is_total && row.numbers() > 0 && data.iter().any(|kept| kept.classes == row.classes)
    };
    if skipped.iter().any(is_like_data) {
        notes.warn(format!(
            "{told}; what it leaves out here is shaped like data"
        ));
    } else {
        notes.remarks.push(told);
    }
}
