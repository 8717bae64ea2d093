//! The other pipelines and formats on public files, against answers from pandas, SciPy and Shapely.

use std::path::Path;

use crate::support::*;

fn on(data: &Path, pipeline: &str) -> Project {
    let mut project = Project::new(pipeline);
    project.set("MEDALLION_DATA", data.display());
    project
}

fn our_config(name: &str, data: &Path) -> Project {
    let mut project = Project::using(repository().join(format!("config/{name}.yaml")));
    project.set("MEDALLION_DATA", data.display());
    project
}

#[test]
fn sas_files_match_their_csvs() {
    let Some(folder) = shared().map(|shared| shared.join("data/sas")) else {
        return;
    };
    let names: Vec<String> = files_in(&folder)
        .iter()
        .filter_map(|file| Some(file.strip_suffix(".sas7bdat")?.to_string()))
        .collect();
    let project = on(
        &folder,
        &names.iter().fold("bronze:\n".into(), |yaml: String, name| {
            yaml + &format!("  {name}: {{path: {name}.sas7bdat}}\n")
        }),
    );
    project.ok("bronze", &[]);
    for name in names {
        let rows = project.rows(&format!("select * except (_source_file, _source_row, _run_id, _rescued) from (select * from bronze.{name} order by _source_row)"));
        if name == "omov" {
            assert_eq!((rows.len(), rows[0].as_object().unwrap().len()), (2351, 8));
            continue;
        }
        let csv = std::fs::read(folder.join(if name.starts_with("test") {
            "test_sas7bdat_1.csv".into()
        } else {
            format!("{name}.csv")
        }))
        .unwrap();
        let text = String::from_utf8(csv.clone())
            .unwrap_or_else(|_| encoding_rs::WINDOWS_1252.decode(&csv).0.into());
        let expected: Vec<_> = csv::Reader::from_reader(text.as_bytes())
            .into_records()
            .map(Result::unwrap)
            .collect();
        assert_eq!(rows.len(), expected.len(), "{name}");
        for ((column, ours), theirs) in rows
            .iter()
            .zip(&expected)
            .flat_map(|(row, expected)| row.as_object().unwrap().iter().zip(expected))
        {
            // airline.csv prints whole years, held in four bytes, with stray digits such as 1957.00036436.
            let tolerance = if (name.as_str(), column.as_str()) == ("airline", "year") {
                1e-6
            } else {
                1e-8
            };
            assert!(
                is_same_value(ours, theirs.trim(), tolerance),
                "{name}.{column}: {ours} is not {theirs:?}"
            );
        }
    }
}

/// The CSVs hold some dates as days since 1960, and some times as seconds.
fn is_same_value(ours: &Value, theirs: &str, tolerance: f64) -> bool {
    use chrono::{NaiveDate, NaiveDateTime, NaiveTime};
    let epoch: NaiveDateTime = NaiveDate::from_ymd_opt(1960, 1, 1).unwrap().into();
    let number = |text: &str| {
        let moment = text
            .replace(' ', "T")
            .parse::<NaiveDateTime>()
            .ok()
            .map(|moment| (moment - epoch).as_seconds_f64());
        let date = || {
            text.parse::<NaiveDate>()
                .ok()
                .map(|date| (date - epoch.date()).num_days() as f64)
        };
        text.parse().ok().or(moment).or_else(date).or_else(|| {
            text.parse::<NaiveTime>()
                .ok()
                .map(|time| (time - NaiveTime::MIN).as_seconds_f64())
        })
    };
    match (
        ours.as_f64().or_else(|| number(ours.as_str()?)),
        number(theirs),
    ) {
        _ if ours.is_null() => theirs.is_empty(),
        (Some(ours), Some(theirs)) => (ours - theirs).abs() <= tolerance * theirs.abs(),
        _ => ours.as_str().map(str::trim) == Some(theirs),
    }
}

#[test]
fn urban_gives_the_expected_counts_and_correlations() {
    let Some(shared) = shared() else { return };
    let (project, expected) = (
        Project::using(shared.join("pipelines/urban.yaml")),
        read_json(&shared.join("expected/urban.json")),
    );
    project.ok("run", &[]).says(&[
        "overlap: smallest",
        "distinct counts of vendorid, ratecodeid, store_and_fwd_flag, payment_type",
    ]);
    for (table, key) in [("cab", "cab rows by zip"), ("bike", "bike rows by zip")] {
        let rows = project.rows(&format!("select coalesce(region, 'none') as zip, sum(row_count) as n from gold.{table}_activity where grain = 'hour' and level = 'zip' group by 1"));
        assert_eq!(
            rows.iter()
                .map(|row| (row["zip"].as_str().unwrap(), row["n"].clone()))
                .collect::<Value>(),
            expected[key]
        );
    }
    let pairs = [
        (
            "bike row_count ~ cab row_count, day x zip",
            "zip",
            "bike",
            "row_count",
        ),
        (
            "cab row_count ~ weather snow_mean, day x all",
            "all",
            "cab",
            "snow_mean",
        ),
    ];
    for (key, level, left, right) in pairs {
        let rows = project.rows(&format!(
            "select * from gold.correlations where grain = 'day' and level = '{level}' and left_table = 'gold.{left}_activity'
             and left_measure = 'row_count' and right_measure = '{right}'"
        ));
        assert_eq!(rows.len(), 3);
        for row in rows {
            assert_eq!(row["n"], expected[key]["n"]);
            ["coefficient", "p_value"].iter().for_each(|figure| {
                assert_close(
                    &row[figure],
                    &expected[key][row["method"].as_str().unwrap()][figure],
                    1e-8,
                )
            });
        }
    }
}

#[test]
fn the_published_matrix_is_reproduced() {
    let Some(folder) = shared().map(|shared| shared.join("data/urban/published")) else {
        return;
    };
    let project = on(
        &folder,
        "bronze: {bikes: {path: aggregates_citi*}, cabs: {path: aggregates_taxi*}}
silver: {bikes: {from: bronze.bikes, other_columns: infer}, cabs: {from: bronze.cabs, other_columns: infer}}
gold:
  matrix:
    correlate: {tables: [silver.bikes, silver.cabs], keys: [temp_res, spat_res], within: true}
    export: true",
    );
    project.ok("run", &[]);
    let read = |text: String| -> Vec<Vec<String>> {
        text.lines()
            .skip(1)
            .map(|line| line.split(',').skip(1).map(String::from).collect())
            .collect()
    };
    let published = read(
        std::fs::read_to_string(folder.join("correlation_citibike_taxi_201501_test.csv")).unwrap(),
    );
    let ours = read(project.read("lake/exports/gold/matrix/matrix_spearman.csv"));
    assert_eq!((ours.len(), ours[0].len()), (32, 32));
    for (ours, theirs) in ours.iter().flatten().zip(published.iter().flatten()) {
        let (ours, theirs) = (
            ours.parse().unwrap_or(f64::NAN),
            theirs.parse().unwrap_or(f64::NAN),
        );
        assert!(
            (ours - theirs).abs() < 1e-9 || (ours.is_nan() && (theirs.is_nan() || theirs == 1.0)),
            "{ours} is not {theirs}"
        );
    }
}

#[test]
fn a_shapefile_agrees_with_its_geojson() {
    let Some(shared) = shared() else { return };
    let project = on(
        &shared.join("data"),
        "regions:
  feet: {path: taxi/zones/taxi_zones.shp, id: LocationID}
  degrees: {path: taxi/zones/taxi_zones.geojson, id: LocationID}
bronze: {cabs: {path: urban/yellow_tripdata_2015-01_test.csv}}
silver:
  cabs:
    from: bronze.cabs
    columns: {lat: {type: double, from: pickup_latitude}, lon: {type: double, from: pickup_longitude}, zone: {locate: feet, lat: lat, lon: lon}, lost: {locate: feet, lat: lon, lon: lat}}",
    );
    project
        .ok("run", &[])
        .says(&["lost:", "swap `lat` and `lon`"]);
    let row = &project.rows("select avg(cast(zone = coalesce(locate('degrees', lat, lon), '') as int)) as agree, count(zone) as n from silver.cabs")[0];
    assert!(
        row["agree"].as_f64().unwrap() >= 0.999 && row["n"].as_u64().unwrap() > 19_000,
        "{row}"
    );
}

#[test]
fn our_urban_config_runs_with_collisions() {
    let Some(shared) = shared() else { return };
    let project = our_config("urban", &shared.join("data/urban"));
    project.ok("bronze", &[]);
    let notes =
        project.ok("silver", &["--json"]).table("silver.collisions")["notes"][0].to_string();
    assert_eq!(notes.matches("% null").count(), 6, "{notes}");
    assert_eq!(
        project.lines("select happened_at from silver.collisions where _source_row = 1"),
        "2018-04-03T00:00:00-04:00"
    );
    project.ok("gold", &[]).says(&[
        "gold.bike_activity and gold.collision_activity share no cells",
        "2014-02-01",
    ]);
}

#[test]
fn census_gives_the_expected_counts_and_bounds() {
    let Some(shared) = shared() else { return };
    let expected = read_json(&shared.join("expected/census.json"));
    let given = Project::using(shared.join("pipelines/census.yaml"));
    for project in [&given, &our_config("census", &shared.join("data/census"))] {
        project.ok("run", &[]).says(&["population 418"]);
        let rows = project.rows("select * from gold.counts_on_2010_areas");
        assert_eq!(rows.len(), 218 + 3);
        for row in rows {
            let wanted = &expected[row["level"].as_str().unwrap()][row["region"].as_str().unwrap()];
            assert!(
                (row["population"].as_f64().unwrap() - wanted["population"].as_f64().unwrap())
                    .abs()
                    < 1e-6,
                "{row}"
            );
            assert_eq!(
                (
                    row["population_lower"].as_f64(),
                    row["population_upper"].as_f64()
                ),
                (wanted["lower"].as_f64(), wanted["upper"].as_f64()),
                "{row}"
            );
        }
        assert_eq!(
            project.lines("select sum(population) from gold.counts_on_2010_areas_unallocated"),
            "418"
        );
    }
    assert_eq!(
        given.lines("select sum(population) from gold.alaska_population"),
        "626932"
    );
}

#[test]
fn alaska_headers_and_counts_agree() {
    let Some(shared) = shared() else { return };
    let project = on(
        &shared.join("data/census"),
        "bronze: {headers: {path: akgeo.upl.gz, layout: census2000_geo_schema.csv}, counts: {path: ak00001.upl.gz, header: false}}",
    );
    project.ok("bronze", &[]);
    let agreement =
        "select sum(cast(column_6 as int)), count(*) filter (where cast(pop100 as int) <> cast(column_6 as int))
                     from bronze.headers join bronze.counts on logrecno = column_5 where sumlev = '750'";
    assert_eq!(project.lines(agreement), "626932,0");
}

#[test]
fn area_weights_agree_with_shapely() {
    let Some(folder) = shared().map(|shared| shared.join("data/urban")) else {
        return;
    };
    let project = on(
        &folder,
        "regions: {zip: {path: zipcode.txt}, hood: {path: neighborhood.txt}}\ngold: {weights: {area_weights: {source: zip, target: hood}}}",
    );
    project.ok("gold", &[]);
    let theirs = project.peer(
        "shapely_shares.py",
        &[
            folder.join("zipcode.txt").to_str().unwrap(),
            folder.join("neighborhood.txt").to_str().unwrap(),
        ],
    );
    let ours: Value = project
        .rows("select zip || ' ' || hood as pair, share from gold.weights")
        .iter()
        .map(|row| (row["pair"].as_str().unwrap(), row["share"].clone()))
        .collect();
    assert!(ours.as_object().unwrap().len() > 800);
    for pair in ours
        .as_object()
        .unwrap()
        .keys()
        .chain(theirs.as_object().unwrap().keys())
    {
        assert!(
            (ours[pair].as_f64().unwrap_or(0.0) - theirs[pair].as_f64().unwrap_or(0.0)).abs()
                < 1e-4,
            "{pair}: {} is not {}",
            ours[pair],
            theirs[pair]
        );
    }
}

/// Gives the rows read, and how many ports have a temperature.
fn check_i94(data: &Path) -> (u64, usize) {
    let project = our_config("i94", data);
    let (arrivals, expected) = (
        project.ok("run", &["--json"]).table("silver.arrivals"),
        project.peer("i94_answers.py", &[data.to_str().unwrap()]),
    );
    assert_eq!(
        (&arrivals["rows_read"], &arrivals["rows_written"]),
        (&expected["rows"], &expected["kept"])
    );
    let cells = project.rows(
        "select i94port || ' ' || i94mon as cell, count(*) as n, sum(cast(arrdate as int) + 3653) as days, max(mean_temperature) as celsius
         from gold.arrivals_with_temperature group by 1",
    );
    assert_eq!(cells.len(), expected["cells"].as_object().unwrap().len());
    for cell in &cells {
        let wanted = &expected["cells"][cell["cell"].as_str().unwrap()];
        assert_eq!(
            (&cell["n"], &cell["days"], cell["celsius"].is_null()),
            (&wanted[0], &wanted[1], wanted[2].is_null()),
            "{cell}"
        );
        cell["celsius"]
            .as_f64()
            .into_iter()
            .for_each(|_| assert_close(&cell["celsius"], &wanted[2], 1e-9));
    }
    for table in [
        "silver/arrivals",
        "gold/port_temperatures",
        "gold/arrivals_with_temperature",
    ] {
        assert!(
            files_in(&project.path(&format!("lake/{table}")))
                .iter()
                .any(|file| file.starts_with("i94port=")),
            "{table}"
        );
    }
    (
        arrivals["rows_written"].as_u64().unwrap() + arrivals["rows_rejected"].as_u64().unwrap(),
        cells
            .iter()
            .filter(|cell| !cell["celsius"].is_null())
            .count(),
    )
}

#[test]
fn i94_arrivals_are_all_accounted_for() {
    let Some(shared) = shared() else { return };
    assert_eq!(check_i94(&shared.join("data/i94")), (235_125, 4));
}

#[test]
fn i94_does_not_match_shared_city_names() {
    let sample = Project::using("");
    sample
        .medallion(&["demo", "i94", "--sample-only", "--dir", "."])
        .exits(0);
    // Five of the nine real ports, in two months: not Toronto, Columbus or either Portland.
    assert_eq!(check_i94(&sample.path("data/i94")).1, 10);
}
