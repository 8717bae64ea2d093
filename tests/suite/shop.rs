//! A business's pipeline, against answers that were worked out apart from it.

use std::path::Path;

use rand::prelude::*;
use rand_chacha::ChaCha8Rng;
use serde_json::{Value, json};

use crate::support::*;

/// Each count, by its names in a run's outcome and in `status`.
const COUNTS: [(&str, &str); 5] = [
    ("rows_read", "rows_in"),
    ("rows_written", "rows_kept"),
    ("rows_rejected", "rows_rejected"),
    ("rows_filtered", "rows_filtered"),
    ("rows_superseded", "rows_superseded"),
];

pub fn project(shared: &Path) -> Project {
    let mut project = Project::using(shared.join("pipelines/shop.yaml"));
    project.set("MEDALLION_DATA", shared.join("data/shop").display());
    project.set("MEDALLION_LAKE", project.path("lake").display());
    project
}

fn as_lists(rows: Vec<Value>) -> Value {
    rows.iter()
        .map(|row| members(row).values().cloned().collect::<Value>())
        .collect()
}

pub fn assert_as_expected(project: &Project, shared: &Path) {
    let expected = read_json(&shared.join("expected/shop.json"));
    let time = |column| format!("to_char({column}, '%Y-%m-%dT%H:%M:%SZ') as {column}");
    let tables = [
        (
            "customers_now: customer_id, tier",
            "select customer_id, tier from silver.customers_now".into(),
        ),
        (
            "customers: customer_id, _valid_from, _valid_to, tier, country, last_login",
            format!(
                "select customer_id, {}, {}, tier, country, last_login from silver.customers",
                time("_valid_from"),
                time("_valid_to")
            ),
        ),
        (
            "products: sku, _valid_from, _valid_to, price",
            "select sku, _valid_from, _valid_to, cast(price as text) from silver.products".into(),
        ),
    ];
    for (name, query) in tables {
        assert_eq!(
            as_lists(project.rows(&format!("{query} order by 1, 2"))),
            expected[name],
            "{name}"
        );
    }
    let revenue = project
        .rows("select tier, lines, cast(revenue as text) as revenue from gold.revenue_by_tier");
    let by_tier = revenue.iter().map(|row| {
        (
            row["tier"].as_str().unwrap(),
            json!([row["lines"], row["revenue"]]),
        )
    });
    assert_eq!(by_tier.collect::<Value>(), expected["revenue_by_tier"]);

    let status: Value = serde_json::from_str(&project.ok("status", &["--json"]).out).unwrap();
    for (table, account) in members(&expected["accounts"]) {
        let files = items(&status["reconciliation"])
            .iter()
            .filter(|file| file["table"] == format!("silver.{table}"));
        for (count, in_status) in COUNTS {
            let total: u64 = files
                .clone()
                .map(|file| file[in_status].as_u64().unwrap())
                .sum();
            assert_eq!(total, account[count], "{table} {count}");
        }
    }
}

#[test]
fn all_files_at_once_give_the_expected_tables_and_accounts() {
    let Some(shared) = shared() else { return };
    let project = project(&shared);

    let ran = project.ok("run", &["--json"]);

    assert_as_expected(&project, &shared);
    for (table, account) in members(&read_json(&shared.join("expected/shop.json"))["accounts"]) {
        for (count, _) in COUNTS {
            assert_eq!(ran.table(&format!("silver.{table}"))[count], account[count]);
        }
    }
    project.peer("read_back.py", &["silver.customers", "silver.products"]);
}

#[test]
fn one_file_at_a_time_in_any_order_gives_the_same() {
    let Some(shared) = shared() else { return };
    let mut project = project(&shared);
    project.set("MEDALLION_DATA", project.path("in").display());
    let data = shared.join("data/shop");
    let mut files = files_in(&data);
    files.shuffle(&mut ChaCha8Rng::seed_from_u64(6));

    let deliver = |file: &String| project.write(&format!("in/{file}"), read_text(&data.join(file)));
    for feed in ["customers", "products", "web", "till", "targets"] {
        deliver(
            &files.remove(
                files
                    .iter()
                    .position(|file| file.starts_with(feed))
                    .unwrap(),
            ),
        );
    }
    // While prices are missing, a file of sales may lose every row.
    project.ok("run", &["--force"]);
    for file in &files {
        deliver(file);
        project.ok("run", &["--force"]);
    }

    assert_as_expected(&project, &shared);
}
