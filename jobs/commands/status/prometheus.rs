//! The status in Prometheus's text format.

use super::TableStatus;

/// A name, its help, and its value for a table.
type Gauge = (&'static str, &'static str, fn(&TableStatus) -> Option<i64>);

const GAUGES: [Gauge; 7] = [
    ("rows", "Rows in the table.", |table| {
        Some(table.rows as i64)
    }),
    (
        "fresh_timestamp_seconds",
        "When its newest data was loaded.",
        |table| Some(table.fresh_as_of?.timestamp()),
    ),
    (
        "last_success_timestamp_seconds",
        "Its last audited run that neither failed nor was blocked.",
        |table| Some(table.last_success?.timestamp()),
    ),
    ("gates_tripped", "Gates that hold it back.", |table| {
        Some(table.blocked_by.len() as i64)
    }),
    ("failed", "1 if its last run failed.", |table| {
        Some(table.failure.is_some().into())
    }),
    ("behind", "1 if a run would change it.", |table| {
        Some((!table.behind.is_empty()).into())
    }),
    (
        "changed_by_others",
        "1 if another tool has changed its rows.",
        |table| Some((!table.changed_by_others.is_empty()).into()),
    ),
];

pub fn metrics(pipeline: &str, tables: &[TableStatus], mismatches: u64) -> String {
    let pipeline = label("pipeline", pipeline);
    let labels = |status: &TableStatus| format!("{pipeline},{}", label("table", &status.table));

    let mut text = String::new();
    for (name, help, value) in GAUGES {
        let samples = tables
            .iter()
            .filter_map(|table| Some((labels(table), value(table)?)));
        text += &family(name, help, samples);
    }

    let rejects = tables.iter().flat_map(|table| {
        let rules = table.rejected_by_rule.iter();
        rules.map(|(rule, rows)| {
            (
                format!("{},{}", labels(table), label("rule", rule)),
                *rows as i64,
            )
        })
    });
    text += &family(
        "rejected_rows",
        "Rows that this rule was the first to reject.",
        rejects,
    );
    text + &family(
        "mismatches",
        "Source files whose rows do not add up.",
        [(pipeline, mismatches as i64)],
    )
}

fn family(name: &str, help: &str, samples: impl IntoIterator<Item = (String, i64)>) -> String {
    let mut text = format!("# HELP medallion_{name} {help}\n# TYPE medallion_{name} gauge\n");
    for (labels, value) in samples {
        text += &format!("medallion_{name}{{{labels}}} {value}\n");
    }
    text
}

fn label(name: &str, value: &str) -> String {
    let escaped = value
        .replace('\\', "\\\\")
        .replace('"', "\\\"")
        .replace('\n', "\\n");
    format!("{name}=\"{escaped}\"")
}
