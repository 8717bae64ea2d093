//! The other pipelines and formats on public files, against answers from pandas, SciPy and Shapely.

use std::path::Path;

use chrono::{NaiveDate, NaiveDateTime, NaiveTime};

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
    let Some(shared) = shared() else { return };
    let folder = shared.join("data/sas");
    let files = files_in(&folder);
    let names: Vec<&str> = files
        .iter()
        .filter_map(|file| file.strip_suffix(".sas7bdat"))
        .collect();
    let mut pipeline = "bronze:\n".to_string();
    for name in &names {
        pipeline += &format!("  {name}: {{path: {name}.sas7bdat}}\n");
    }
    let project = on(&folder, &pipeline);

    project.ok("bronze", &[]);

    for name in names {
        let rows = project.rows(&format!(
            "select * except (_source_file, _source_row, _run_id, _rescued)
             from (select * from bronze.{name} order by _source_row)"
        ));
        if name == "omov" {
            assert_eq!(rows.len(), 2351);
            assert_eq!(members(&rows[0]).len(), 8);
        } else {
            assert_matches_csv(name, &rows, &csv_beside(&folder, name));
        }
    }
}

fn csv_beside(folder: &Path, name: &str) -> Vec<csv::StringRecord> {
    let stem = if name.starts_with("test") {
        "test_sas7bdat_1"
    } else {
        name
    };
    let bytes = std::fs::read(folder.join(format!("{stem}.csv"))).unwrap();
    let text = String::from_utf8(bytes.clone())
        .unwrap_or_else(|_| encoding_rs::WINDOWS_1252.decode(&bytes).0.into());

    let records = csv::Reader::from_reader(text.as_bytes()).into_records();
    records.map(Result::unwrap).collect()
}

fn assert_matches_csv(name: &str, rows: &[Value], expected: &[csv::StringRecord]) {
    assert_eq!(rows.len(), expected.len(), "{name}");
    for (row, record) in rows.iter().zip(expected) {
        for ((column, ours), theirs) in members(row).iter().zip(record) {
            // airline.csv prints whole years, held in four bytes, with stray digits such as
            // 1957.00036436.
            let has_stray_digits = name == "airline" && column == "year";
            let tolerance = if has_stray_digits { 1e-6 } else { 1e-8 };
            assert!(
                is_same_value(ours, theirs.trim(), tolerance),
                "{name}.{column}: {ours} is not {theirs:?}"
            );
        }
    }
}

fn is_same_value(ours: &Value, theirs: &str, tolerance: f64) -> bool {
    if ours.is_null() {
        return theirs.is_empty();
    }
    let our_number = ours.as_f64().or_else(|| sas_number(ours.as_str()?));
    match our_number.zip(sas_number(theirs)) {
        Some((ours, theirs)) => (ours - theirs).abs() <= tolerance * theirs.abs(),
        None => ours.as_str().map(str::trim) == Some(theirs),
    }
}

/// The CSVs hold some dates as days since 1960, and some times as seconds.
fn sas_number(text: &str) -> Option<f64> {
    let epoch: NaiveDateTime = NaiveDate::from_ymd_opt(1960, 1, 1).unwrap().into();
    if let Ok(number) = text.parse() {
        return Some(number);
    }
    if let Ok(moment) = text.replace(' ', "T").parse::<NaiveDateTime>() {
        return Some((moment - epoch).as_seconds_f64());
    }
    if let Ok(date) = text.parse::<NaiveDate>() {
        return Some((date - epoch.date()).num_days() as f64);
    }
    let time: NaiveTime = text.parse().ok()?;
    Some((time - NaiveTime::MIN).as_seconds_f64())
}

#[test]
fn urban_gives_the_expected_counts_and_correlations() {
    let Some(shared) = shared() else { return };
    let project = Project::using(shared.join("pipelines/urban.yaml"));
    let expected = read_json(&shared.join("expected/urban.json"));

    project.ok("run", &[]).says(&[
        "overlap: smallest",
        "distinct counts of vendorid, ratecodeid, store_and_fwd_flag, payment_type",
    ]);

    for (table, key) in [("cab", "cab rows by zip"), ("bike", "bike rows by zip")] {
        let rows = project.rows(&format!(
            "select coalesce(region, 'none') as zip, sum(row_count) as n
             from gold.{table}_activity where grain = 'hour' and level = 'zip' group by 1"
        ));
        assert_eq!(keyed(&rows, "zip", "n"), expected[key]);
    }

    let by_zip = &expected["bike row_count ~ cab row_count, day x zip"];
    assert_daily_correlations(&project, "zip", "bike", "row_count", by_zip);
    let city_wide = &expected["cab row_count ~ weather snow_mean, day x all"];
    assert_daily_correlations(&project, "all", "cab", "snow_mean", city_wide);
}

fn assert_daily_correlations(
    project: &Project,
    level: &str,
    left_table: &str,
    right_measure: &str,
    expected: &Value,
) {
    let rows = project.rows(&format!(
        "select * from gold.correlations
         where grain = 'day' and level = '{level}' and left_table = 'gold.{left_table}_activity'
           and left_measure = 'row_count' and right_measure = '{right_measure}'"
    ));

    assert_eq!(rows.len(), 3);
    for row in rows {
        assert_eq!(row["n"], expected["n"]);
        let method = row["method"].as_str().unwrap();
        for figure in ["coefficient", "p_value"] {
            assert_close(&row[figure], &expected[method][figure], 1e-8);
        }
    }
}

const MATRIX: &str = "\
bronze: {bikes: {path: aggregates_citi*}, cabs: {path: aggregates_taxi*}}
silver:
  bikes: {from: bronze.bikes, other_columns: infer}
  cabs: {from: bronze.cabs, other_columns: infer}
gold:
  matrix:
    correlate: {tables: [silver.bikes, silver.cabs], keys: [temp_res, spat_res], within: true}
    export: true";

#[test]
fn the_published_matrix_is_reproduced() {
    let Some(shared) = shared() else { return };
    let folder = shared.join("data/urban/published");
    let project = on(&folder, MATRIX);

    project.ok("run", &[]);

    let published = matrix(&read_text(
        &folder.join("correlation_citibike_taxi_201501_test.csv"),
    ));
    let ours = matrix(&project.read("lake/exports/gold/matrix/matrix_spearman.csv"));
    assert_eq!((ours.len(), ours[0].len()), (32, 32));
    for (&ours, &theirs) in ours.iter().flatten().zip(published.iter().flatten()) {
        let is_close = (ours - theirs).abs() < 1e-9;
        let is_undefined = ours.is_nan() && (theirs.is_nan() || theirs == 1.0);
        assert!(is_close || is_undefined, "{ours} is not {theirs}");
    }
}

/// The cells of a CSV, without its header and its first column.
fn matrix(csv: &str) -> Vec<Vec<f64>> {
    let cell = |text: &str| text.parse().unwrap_or(f64::NAN);
    let rows = csv.lines().skip(1);
    rows.map(|row| row.split(',').skip(1).map(cell).collect())
        .collect()
}

const ZONES: &str = "\
regions:
  feet: {path: taxi/zones/taxi_zones.shp, id: LocationID}
  degrees: {path: taxi/zones/taxi_zones.geojson, id: LocationID}
bronze: {cabs: {path: urban/yellow_tripdata_2015-01_test.csv}}
silver:
  cabs:
    from: bronze.cabs
    columns:
      lat: {type: double, from: pickup_latitude}
      lon: {type: double, from: pickup_longitude}
      zone: {locate: feet, lat: lat, lon: lon}
      lost: {locate: feet, lat: lon, lon: lat}";

#[test]
fn a_shapefile_agrees_with_its_geojson() {
    let Some(shared) = shared() else { return };
    let project = on(&shared.join("data"), ZONES);

    project
        .ok("run", &[])
        .says(&["lost:", "swap `lat` and `lon`"]);

    let agreement = "
        select avg(cast(zone = coalesce(locate('degrees', lat, lon), '') as int)) as agree,
               count(zone) as n
        from silver.cabs";
    let row = &project.rows(agreement)[0];
    assert!(number(&row["agree"]) >= 0.999, "{row}");
    assert!(row["n"].as_u64().unwrap() > 19_000, "{row}");
}

#[test]
fn our_urban_config_runs_with_collisions() {
    let Some(shared) = shared() else { return };
    let project = our_config("urban", &shared.join("data/urban"));
    project.ok("bronze", &[]);

    let collisions = project.ok("silver", &["--json"]).table("silver.collisions");
    let notes = collisions["notes"][0].to_string();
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
            let error = number(&row["population"]) - number(&wanted["population"]);
            assert!(error.abs() < 1e-6, "{row}");
            for bound in ["lower", "upper"] {
                let ours = &row[format!("population_{bound}")];
                assert_eq!(ours.as_f64(), wanted[bound].as_f64(), "{row}");
            }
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
    let pipeline = "\
bronze:
  headers: {path: akgeo.upl.gz, layout: census2000_geo_schema.csv}
  counts: {path: ak00001.upl.gz, header: false}";
    let project = on(&shared.join("data/census"), pipeline);

    project.ok("bronze", &[]);

    let agreement = "
        select sum(cast(column_6 as int)),
               count(*) filter (where cast(pop100 as int) <> cast(column_6 as int))
        from bronze.headers join bronze.counts on logrecno = column_5
        where sumlev = '750'";
    assert_eq!(project.lines(agreement), "626932,0");
}

#[test]
fn area_weights_agree_with_shapely() {
    let Some(shared) = shared() else { return };
    let folder = shared.join("data/urban");
    let pipeline = "\
regions: {zip: {path: zipcode.txt}, hood: {path: neighborhood.txt}}
gold: {weights: {area_weights: {source: zip, target: hood}}}";
    let project = on(&folder, pipeline);

    project.ok("gold", &[]);

    let [zips, hoods] =
        ["zipcode.txt", "neighborhood.txt"].map(|file| folder.join(file).display().to_string());
    let theirs = project.peer("shapely_shares.py", &[&zips, &hoods]);
    let rows = project.rows("select zip || ' ' || hood as pair, share from gold.weights");
    let ours = keyed(&rows, "pair", "share");
    assert!(members(&ours).len() > 800);
    for pair in members(&ours).keys().chain(members(&theirs).keys()) {
        let ours = ours[pair].as_f64().unwrap_or(0.0);
        let theirs = theirs[pair].as_f64().unwrap_or(0.0);
        assert!(
            (ours - theirs).abs() < 1e-4,
            "{pair}: {ours} is not {theirs}"
        );
    }
}

const ARRIVALS_BY_PORT_AND_MONTH: &str = "
    select i94port || ' ' || i94mon as cell, count(*) as n,
           sum(cast(arrdate as int) + 3653) as days, max(mean_temperature) as celsius
    from gold.arrivals_with_temperature group by 1";

/// Gives the rows read, and how many ports have a temperature.
fn check_i94(data: &Path) -> (u64, usize) {
    let project = our_config("i94", data);
    let arrivals = project.ok("run", &["--json"]).table("silver.arrivals");
    let expected = project.peer("i94_answers.py", &[data.to_str().unwrap()]);
    assert_eq!(arrivals["rows_read"], expected["rows"]);
    assert_eq!(arrivals["rows_written"], expected["kept"]);

    let cells = project.rows(ARRIVALS_BY_PORT_AND_MONTH);
    assert_eq!(cells.len(), members(&expected["cells"]).len());
    let mut with_temperature = 0;
    for cell in &cells {
        let wanted = &expected["cells"][cell["cell"].as_str().unwrap()];
        assert_eq!(cell["n"], wanted[0], "{cell}");
        assert_eq!(cell["days"], wanted[1], "{cell}");
        assert_eq!(cell["celsius"].is_null(), wanted[2].is_null(), "{cell}");
        if !cell["celsius"].is_null() {
            assert_close(&cell["celsius"], &wanted[2], 1e-9);
            with_temperature += 1;
        }
    }

    for table in [
        "silver/arrivals",
        "gold/port_temperatures",
        "gold/arrivals_with_temperature",
    ] {
        let files = project.files_in(&format!("lake/{table}"));
        let is_partitioned = files.iter().any(|file| file.starts_with("i94port="));
        assert!(is_partitioned, "{table}");
    }

    let kept = arrivals["rows_written"].as_u64().unwrap();
    let rejected = arrivals["rows_rejected"].as_u64().unwrap();
    (kept + rejected, with_temperature)
}

#[test]
fn i94_arrivals_are_all_accounted_for() {
    let Some(shared) = shared() else { return };
    assert_eq!(check_i94(&shared.join("data/i94")), (235_125, 4));
}

#[test]
fn i94_does_not_match_shared_city_names() {
    let sample = Project::using("");
    sample.write_demo(&["i94"]);

    // Five of the nine real ports, in two months: not Toronto, Columbus or either Portland.
    assert_eq!(check_i94(&sample.path("data/i94")).1, 10);
}
