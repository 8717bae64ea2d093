//! A business's pipeline, against answers that were worked out apart from it.

use serde_json::Value;

use crate::support::*;

const COUNTS: [&str; 5] = [
    "rows_read",
    "rows_written",
    "rows_rejected",
    "rows_filtered",
    "rows_superseded",
];

#[test]
fn nested_orders_and_a_wide_sheet_give_the_expected_accounts() {
    let Some(shared) = shared() else { return };
    let expected: Value =
        serde_json::from_str(&read_text(&shared.join("expected/shop.json"))).unwrap();
    let whole = read_text(&shared.join("pipelines/shop.yaml"));
    let between = |from: &str, to: &str| &whole[whole.find(from).unwrap()..whole.find(to).unwrap()];
    let mut project = Project::new(
        &[
            between("bronze:\n", "  # Events"),
            between("  web_lines:", "  # Each sale"),
            between("  targets:\n", "gold:"),
        ]
        .concat(),
    );
    project.set("MEDALLION_DATA", shared.join("data/shop").display());

    let ran = project.ok("run", &["--json"]);

    for table in ["web_lines", "targets"] {
        for count in COUNTS {
            assert_eq!(
                ran.table(&format!("silver.{table}"))[count],
                expected["accounts"][table][count]
            );
        }
    }
    project.ok("status", &[]);
}
