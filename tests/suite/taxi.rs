//! The taxi pipeline on the commission's own files, against answers worked out in pandas.

use crate::support::*;

const KPIS: [&str; 3] = ["peak_hour_pct", "night_trip_pct", "revenue_per_mile"];

fn taxi(shared: &std::path::Path) -> Project {
    Project::using(shared.join("pipelines/taxi.yaml"))
}

#[test]
fn every_file_gives_the_expected_rejects_and_kpis() {
    let Some(shared) = shared() else { return };
    for (file, expected) in read_json(&shared.join("expected/taxi.json"))
        .as_object()
        .unwrap()
    {
        let (project, var) = (taxi(&shared), format!("trips={file}"));
        let mut ran = project.run("run", &["--var", &var, "--json"]);
        if expected["blocked_by"] != json!([]) {
            let tripped: Value = ran.exits(3).table("silver.trips")["gates_tripped"]
                .as_array()
                .unwrap()
                .iter()
                .map(|gate| gate["rule"].clone())
                .collect();
            assert_eq!(tripped, expected["blocked_by"]);
            assert!(!project.path("lake/silver/trips").exists());
            ran = project.run("run", &["--var", &var, "--json", "--force"]);
        }
        let (trips, ran) = (ran.table("silver.trips"), ran.exits(0));
        let rejected: Value = trips["rules"]
            .as_array()
            .unwrap()
            .iter()
            .map(|rule| {
                (
                    rule["rule"].as_str().unwrap(),
                    rule["rows_rejected"].clone(),
                )
            })
            .collect();
        assert_eq!(
            (&rejected, &trips["rows_read"]),
            (&expected["rejected"], &expected["rows"]),
            "{file}"
        );
        assert_eq!(
            ran.table("silver.trips_conformed")["rows_written"],
            expected["conformed"]
        );
        let found = &project
            .rows("select *, (select count(*) from silver.trips) as kept from gold.kpis")[0];
        assert_eq!(found["kept"], expected["kept"]);
        KPIS.iter()
            .for_each(|kpi| assert_close(&found[kpi], &expected["kpis"][kpi], 1e-9));
    }
}

#[test]
fn published_rows_get_the_verdict_of_their_file() {
    let Some(shared) = shared() else { return };
    let project = taxi(&shared);
    for file in files_in(&shared.join("data/taxi/published")) {
        project.write(
            &format!("in/{file}"),
            std::fs::read_to_string(shared.join("data/taxi/published").join(&file))
                .unwrap()
                .replace("Z\"", "\""),
        );
    }
    std::fs::copy(
        shared.join("data/taxi/taxi_zone_lookup.csv"),
        project.path("taxi_zone_lookup.csv"),
    )
    .unwrap();
    project.ok("run", &["--data", ".", "--var", "trips=in", "--force"]);
    let verdicts = project.lines(
        "select _source_file, _rule from silver.trips_rejects union select _source_file, 'kept' from silver.trips
         union select _source_file, _rule from silver.trips_conformed_rejects where _source_file like '%zone%'
         union select _source_file, 'conformed' from silver.trips_conformed where _source_file like '%zone%' order by 1, 2",
    );
    let own = |rule: &str| format!("in/rejects_{rule}.csv,{rule}");
    let zones =
        "in/rejects_invalid_zone_ids.csv,kept | in/rejects_invalid_zone_ids.csv,pickup_zone_known"
            .to_string();
    assert_eq!(
        verdicts,
        [
            "in/clean_sample_10k.csv,kept".into(),
            own("chronological_order_valid"),
            own("distance_reasonable"),
            zones,
            own("no_negative_values")
        ]
        .join(" | ")
    );
}

#[test]
fn our_config_matches_and_other_readers_agree_and_a_rerun_writes_nothing() {
    let Some(shared) = shared() else { return };
    let (mut project, file) = (
        Project::using(repository().join("config/taxi.yaml")),
        "yellow/yellow_tripdata_2025-01_sample.parquet",
    );
    project.set("MEDALLION_DATA", shared.join("data/taxi").display());
    project
        .ok("run", &["--var", &format!("trips={file}")])
        .says(&["before", "rejects are in silver.trips_rejects"]);
    let (expected, found) = (
        &read_json(&shared.join("expected/taxi.json"))[file],
        &project.rows("select * from gold.kpis")[0],
    );
    KPIS.iter()
        .for_each(|kpi| assert_close(&found[kpi], &expected["kpis"][kpi], 1e-9));
    assert_eq!(
        project.lines("select pickup_week, period from gold.weekly_city order by period limit 1"),
        "1,2024-12-30T00:00:00-05:00"
    );
    assert_eq!(
        project.lines("select sum(trips) from gold.weekly_city"),
        expected["conformed"].to_string()
    );
    for (rule, count) in expected["rejected"].as_object().unwrap() {
        assert_eq!(
            project
                .read(&format!("lake/exports/silver/trips/rejects_{rule}.csv"))
                .lines()
                .count() as u64,
            count.as_u64().unwrap() + 1
        );
    }

    let more = ["--var", "trips=green/*2025-03*"];
    project.ok("run", &more).says(&["weekly_by_borough"]);
    let (versions, sample) = (
        project.versions(),
        project.read("lake/exports/silver/trips/sample.csv"),
    );
    assert_eq!(sample.lines().count(), 10_001);
    project.ok("run", &more);
    assert_eq!(project.versions(), versions);
    project.ok("silver", &["--full-refresh", "--threads", "1"]);
    assert_eq!(project.read("lake/exports/silver/trips/sample.csv"), sample);

    let tables = project.peer("read_back.py", &[]);
    assert_eq!(tables.as_object().unwrap().len(), 13);
    for (name, table) in tables.as_object().unwrap() {
        let has_zoneless_times = ["bronze.trips", "silver.trips_rejects"].contains(&name.as_str());
        assert_eq!(
            table["protocol"],
            if has_zoneless_times {
                json!([3, 7])
            } else {
                json!([1, 2])
            },
            "{name}"
        );
    }
}

#[test]
fn all_months_meet_in_one_table_in_any_order() {
    let Some(shared) = shared() else { return };
    let expected = read_json(&shared.join("expected/taxi.json"));
    let arrivals = [
        ["green/*2025-11*", "green/*202[01]*", "green", "yellow"],
        ["green/*2023-02*", "yellow/*.csv", "yellow", "green"],
    ];
    for (project, arrivals) in arrivals.map(|arrivals| (taxi(&shared), arrivals)) {
        for (step, glob) in arrivals.iter().enumerate() {
            project.ok("bronze", &["--var", &format!("trips={glob}")]);
            if step != 1 {
                project.ok("silver", &["--force", "--table", "trips"]);
            }
            if *glob != "green" && step < 3 {
                continue;
            }
            let files = || {
                expected
                    .as_object()
                    .unwrap()
                    .iter()
                    .filter(|(file, _)| step == 3 || file.starts_with("green"))
                    .map(|(_, answers)| answers)
            };
            for row in project.rows("select _rule, count(*) as n from silver.trips_rejects group by 1 union all select 'kept', count(*) from silver.trips") {
                let rule = row["_rule"].as_str().unwrap();
                assert_eq!(row["n"], files().map(|file| file["rejected"].get(rule).unwrap_or(&file["kept"]).as_u64().unwrap()).sum::<u64>(), "{rule}");
            }
        }
    }
}
