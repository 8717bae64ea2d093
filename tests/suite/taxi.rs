//! The taxi pipeline on the commission's own files, against answers worked out in pandas.

use std::path::Path;

use crate::support::*;

fn taxi(shared: &Path) -> Project {
    Project::using(shared.join("pipelines/taxi.yaml"))
}

/// By source file.
fn answers(shared: &Path) -> Value {
    read_json(&shared.join("expected/taxi.json"))
}

#[track_caller]
fn assert_kpis(found: &Value, expected: &Value) {
    for kpi in ["peak_hour_pct", "night_trip_pct", "revenue_per_mile"] {
        assert_close(&found[kpi], &expected["kpis"][kpi], 1e-9);
    }
}

#[test]
fn every_file_gives_the_expected_rejects_and_kpis() {
    let Some(shared) = shared() else { return };
    for (file, expected) in members(&answers(&shared)) {
        let project = taxi(&shared);
        let var = format!("trips={file}");

        let mut ran = project.run("run", &["--var", &var, "--json"]);
        if expected["blocked_by"] != json!([]) {
            let blocked = ran.exits(3).table("silver.trips");
            let gates = items(&blocked["gates_tripped"]);
            let rules: Value = gates.iter().map(|gate| gate["rule"].clone()).collect();
            assert_eq!(rules, expected["blocked_by"]);
            assert!(!project.path("lake/silver/trips").exists());
            ran = project.run("run", &["--var", &var, "--json", "--force"]);
        }
        let ran = ran.exits(0);

        let trips = ran.table("silver.trips");
        let rejected = keyed(items(&trips["rules"]), "rule", "rows_rejected");
        assert_eq!(rejected, expected["rejected"], "{file}");
        assert_eq!(trips["rows_read"], expected["rows"], "{file}");
        let conformed = ran.table("silver.trips_conformed");
        assert_eq!(conformed["rows_written"], expected["conformed"]);

        let kpis = "select *, (select count(*) from silver.trips) as kept from gold.kpis";
        let found = &project.rows(kpis)[0];
        assert_eq!(found["kept"], expected["kept"]);
        assert_kpis(found, expected);
    }
}

const VERDICTS: &str = "
    select _source_file, _rule from silver.trips_rejects
    union select _source_file, 'kept' from silver.trips
    union select _source_file, _rule from silver.trips_conformed_rejects
          where _source_file like '%zone%'
    union select _source_file, 'conformed' from silver.trips_conformed
          where _source_file like '%zone%'
    order by 1, 2";

#[test]
fn published_rows_get_the_verdict_of_their_file() {
    let Some(shared) = shared() else { return };
    let project = taxi(&shared);
    let published = shared.join("data/taxi/published");
    for file in files_in(&published) {
        let without_zones = read_text(&published.join(&file)).replace("Z\"", "\"");
        project.write(&format!("in/{file}"), without_zones);
    }
    let lookup = shared.join("data/taxi/taxi_zone_lookup.csv");
    std::fs::copy(lookup, project.path("taxi_zone_lookup.csv")).unwrap();

    project.ok("run", &["--data", ".", "--var", "trips=in", "--force"]);

    let verdicts = [
        "in/clean_sample_10k.csv,kept",
        "in/rejects_chronological_order_valid.csv,chronological_order_valid",
        "in/rejects_distance_reasonable.csv,distance_reasonable",
        "in/rejects_invalid_zone_ids.csv,kept",
        "in/rejects_invalid_zone_ids.csv,pickup_zone_known",
        "in/rejects_no_negative_values.csv,no_negative_values",
    ];
    assert_eq!(project.lines(VERDICTS), verdicts.join(" | "));
}

#[test]
fn our_config_matches_and_other_readers_agree_and_a_rerun_writes_nothing() {
    let Some(shared) = shared() else { return };
    let mut project = Project::using(repository().join("config/taxi.yaml"));
    project.set("MEDALLION_DATA", shared.join("data/taxi").display());
    let file = "yellow/yellow_tripdata_2025-01_sample.parquet";
    let expected = &answers(&shared)[file];

    project
        .ok("run", &["--var", &format!("trips={file}")])
        .says(&["before", "rejects are in silver.trips_rejects"]);

    assert_kpis(&project.rows("select * from gold.kpis")[0], expected);
    assert_eq!(
        project.lines("select pickup_week, period from gold.weekly_city order by period limit 1"),
        "1,2024-12-30T00:00:00-05:00"
    );
    assert_eq!(
        project.lines("select sum(trips) from gold.weekly_city"),
        expected["conformed"].to_string()
    );
    for (rule, count) in members(&expected["rejected"]) {
        let export = project.read(&format!("lake/exports/silver/trips/rejects_{rule}.csv"));
        assert_eq!(export.lines().count() as u64, count.as_u64().unwrap() + 1);
    }

    let more = ["--var", "trips=green/*2025-03*"];
    project.ok("run", &more).says(&["weekly_by_borough"]);
    let versions = project.versions();
    let sample = project.read("lake/exports/silver/trips/sample.csv");
    assert_eq!(sample.lines().count(), 10_001);

    project.ok("run", &more);
    assert_eq!(project.versions(), versions);

    project.ok("silver", &["--full-refresh", "--threads", "1"]);
    assert_eq!(project.read("lake/exports/silver/trips/sample.csv"), sample);

    let tables = project.peer("read_back.py", &[]);
    assert_eq!(members(&tables).len(), 13);
    for (name, table) in members(&tables) {
        let has_zoneless_times = ["bronze.trips", "silver.trips_rejects"].contains(&name.as_str());
        let protocol = if has_zoneless_times { [3, 7] } else { [1, 2] };
        assert_eq!(table["protocol"], json!(protocol), "{name}");
    }
}

#[test]
fn all_months_meet_in_one_table_in_any_order() {
    let Some(shared) = shared() else { return };
    let answers = answers(&shared);
    let orders = [
        ["green/*2025-11*", "green/*202[01]*", "green", "yellow"],
        ["green/*2023-02*", "yellow/*.csv", "yellow", "green"],
    ];
    for globs in orders {
        let project = taxi(&shared);
        for (step, glob) in globs.into_iter().enumerate() {
            project.ok("bronze", &["--var", &format!("trips={glob}")]);
            if step != 1 {
                project.ok("silver", &["--force", "--table", "trips"]);
            }

            if step == 3 {
                assert_counts_add_up(&project, &answers, "");
            } else if glob == "green" {
                assert_counts_add_up(&project, &answers, "green");
            }
        }
    }
}

/// Silver's counts are the sums of the answers for the files whose names start with `prefix`.
fn assert_counts_add_up(project: &Project, answers: &Value, prefix: &str) {
    let counts = project.rows(
        "select _rule, count(*) as n from silver.trips_rejects group by 1
         union all select 'kept', count(*) from silver.trips",
    );
    for row in counts {
        let rule = row["_rule"].as_str().unwrap();
        let mut expected = 0;
        for (file, answer) in members(answers) {
            if file.starts_with(prefix) {
                let count = answer["rejected"].get(rule).unwrap_or(&answer["kept"]);
                expected += count.as_u64().unwrap();
            }
        }
        assert_eq!(row["n"], expected, "{rule}");
    }
}
