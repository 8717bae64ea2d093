//! Aggregates, correlations, crosswalks and partitions on samples of our own.

use rand::prelude::*;
use rand_chacha::ChaCha8Rng;

use crate::support::*;

fn project(columns: &str, gold: &str, csv: &str) -> Project {
    let project = Project::new(&format!(
        "timezone: America/New_York\nbronze: {{t: {{path: in.csv}}}}\nsilver: {{t: {{from: bronze.t, other_columns: infer, columns: {{{columns}}}}}}}\ngold:\n  {gold}"
    ));
    project.write("in.csv", csv);
    project
}

#[test]
fn periods_are_local_and_the_repeated_hour_stays_apart() {
    let gold = "g: {aggregate: {from: silver.t, time: {column: at, grain: [hour, day, week, month, quarter, year]}, space: [zip, all], measures: {n: sum(n)}}}";
    let project = project(
        "",
        gold,
        "at,zip,n\n2024-11-03T01:30:00-04:00,7,1\n2024-11-03T01:30:00-05:00,7,2\n2024-11-04T03:00:00Z,,4\n",
    );
    project.ok("run", &[]);
    let cells = |condition: &str| {
        project.lines(&format!(
            "select grain, period, region, n from gold.g where {condition} order by 2, 1, 3"
        ))
    };
    assert_eq!(
        cells("grain = 'hour' and level = 'zip'"),
        "hour,2024-11-03T01:00:00-04:00,7,1 | hour,2024-11-03T01:00:00-05:00,7,2 | hour,2024-11-03T22:00:00-05:00,,4"
    );
    let starts = [
        "year,2024-01-01T00:00:00-05:00",
        "quarter,2024-10-01T00:00:00-04:00",
        "week,2024-10-28T00:00:00-04:00",
        "month,2024-11-01T00:00:00-04:00",
        "day,2024-11-03T00:00:00-04:00",
    ];
    assert_eq!(
        cells("grain <> 'hour' and level = 'all'"),
        starts.map(|start| format!("{start},,7")).join(" | ")
    );
}

#[test]
fn auto_tells_codes_from_amounts_and_empty_cells_are_filled() {
    let gold = "auto: {aggregate: {from: silver.t, measures: {auto: {floor: distinct, day: skip}, most: max(humidity)}}}
  filled: {aggregate: {from: silver.t, time: {column: day, grain: day}, space: city, measures: {n: count(*), mean: avg(humidity)}, fill_empty: true}}";
    let project = project(
        "",
        gold,
        "day,city,VendorID,bikeid,payment_type,humidity,amount_paid,floor\n2024-03-09,a,1,5,1,10,1,3\n2024-03-11,b,2,5,1,,2,4\n",
    );
    project
        .ok("run", &[])
        .says(&["means of humidity, amount_paid"]);
    let expected = json!({
        "grain": "all", "period": null, "level": "all", "region": null, "row_count": 2, "city_distinct": 2, "vendorid_distinct": 2, "bikeid_distinct": 1,
        "payment_type_distinct": 1, "humidity_mean": 10.0, "amount_paid_mean": 1.5, "floor_distinct": 2, "most": 10
    });
    assert_eq!(project.rows("select * from gold.auto"), [expected]);
    assert_eq!(
        project.lines(
            "select extract(day from period), region, n, mean from gold.filled order by 1, 2"
        ),
        "9,a,1,10 | 9,b,0, | 10,a,0, | 10,b,0, | 11,a,0, | 11,b,1,"
    );
}

#[test]
fn correlations_agree_with_scipy() {
    let project = Project::new(
        "bronze: {left: {path: left.csv}, right: {path: right.csv}}
silver: {left: {from: bronze.left, other_columns: infer}, right: {from: bronze.right, other_columns: infer}}
gold: {c: {correlate: {tables: [silver.left, silver.right], keys: key, methods: [spearman, pearson, kendall]}}}",
    );
    let mut random = ChaCha8Rng::seed_from_u64(1);
    for (name, keys) in [("left", 0..300), ("right", 40..320)] {
        let mut row = |key: i32| {
            let (tied, sparse, far) = (
                random.random_range(0..4) + key / 100,
                random
                    .random_bool(0.7)
                    .then(|| random.random::<f64>().to_string()),
                1e9 + f64::from(key % 7 + random.random_range(0..9)),
            );
            format!("{key},{tied},{},{far}\n", sparse.unwrap_or_default())
        };
        project.write(
            &format!("{name}.csv"),
            keys.fold("key,tied,sparse,far\n".into(), |csv: String, key| {
                csv + &row(key)
            }),
        );
    }
    project.ok("run", &[]);
    let (expected, rows) = (
        project.peer("scipy_answers.py", &[]),
        project.rows(
            "select concat_ws(' ', method, left_measure, right_measure) as pair, * from gold.c",
        ),
    );
    assert_eq!(rows.len(), 27);
    for row in rows {
        ["n", "coefficient", "p_value", "q_value"]
            .iter()
            .enumerate()
            .for_each(|(index, figure)| {
                assert_close(
                    &row[figure],
                    &expected[row["pair"].as_str().unwrap()][index],
                    1e-7,
                )
            });
    }
}

#[test]
fn ties_take_average_ranks_and_a_constant_gives_null() {
    let gold = "c: {correlate: {tables: silver.t, keys: key, within: true, min_overlap: 7}}\n  few: {correlate: {tables: silver.t, keys: key, within: true}}";
    let project = project(
        "",
        gold,
        "key,a,b,flat\n1,1,4,0\n2,1,3,0\n3,1,2,0\n4,2,2,0\n5,3,4,0\n6,7,3,0\n7,4,1,0\n",
    );
    project.ok("run", &[]);
    assert_eq!(
        project.lines("select right_measure, round(coefficient, 10) from gold.c where left_measure = 'a' order by 1"),
        "b,-0.1904848294 | flat,"
    );
    assert_eq!(project.lines("select count(*) from gold.few"), "0");
}

#[test]
fn lags_and_extremes_find_what_a_plain_correlation_misses() {
    let mut random = ChaCha8Rng::seed_from_u64(2);
    let winds: Vec<f64> = (0..366)
        .map(|day| {
            if [40, 300].contains(&day) {
                19.0
            } else {
                random.random_range(2.0..12.0)
            }
        })
        .collect();
    let days = chrono::NaiveDate::from_ymd_opt(2023, 1, 1)
        .unwrap()
        .iter_days()
        .zip(1..366);
    let csv = days.fold(
        "day,wind,trips,waves\n".into(),
        |csv: String, (date, day)| {
            let trips = if winds[day] > 15.0 {
                300.0
            } else {
                random.random_range(1000.0..2000.0) + 4.0 * winds[day]
            };
            csv + &format!("{date},{},{trips},{}\n", winds[day], winds[day - 1])
        },
    );
    let gold = "daily: {aggregate: {from: silver.t, time: {column: day, grain: day}}}
  c: {correlate: {tables: gold.daily, within: true, methods: [pearson, extremes], lags: [0, 1], significance: shift}}";
    let project = project("", gold, &csv);
    project.ok("run", &[]);
    let pair = |right: &str, method: &str, lag: i32| {
        project.rows(&format!("select * from gold.c where left_measure = 'wind_mean' and right_measure = '{right}_mean' and method = '{method}' and lag = {lag}")).remove(0)
    };
    let (plain, extremes) = (pair("trips", "pearson", 0), pair("trips", "extremes", 0));
    assert!(
        plain["coefficient"].as_f64().unwrap().abs() < 0.15
            && extremes["coefficient"] == -1.0
            && extremes["p_value"].as_f64().unwrap() < 0.01,
        "{plain} {extremes}"
    );
    assert_close(
        &pair("waves", "pearson", 1)["coefficient"],
        &json!(1),
        1e-12,
    );
}

const CROSSWALK: &str = "bronze: {counts: {path: counts.csv}, weights: {path: weights.csv}}
silver: {counts: {from: bronze.counts, other_columns: infer}, weights: {from: bronze.weights, other_columns: infer}}
gold:
  x:
    crosswalk:
      from: silver.counts
      key: block
      counts: people
      rates: {income: people}
      weights: {table: silver.weights, source: source, weight: weight, area: area}
      targets: [tract, county]";

#[test]
fn a_crosswalk_accounts_for_everything() {
    let project = Project::new(CROSSWALK);
    project.write(
        "counts.csv",
        "block,people,income\na,100,10\nb,300,30\nhalf,10,1\nlost,7,1\n",
    );
    project.write("weights.csv", "source,tract,county,weight,area\na,t1,c,0.25,0.1\na,t2,c,0.5,0.2\na,t2,c,0.25,0.7\nb,t2,c,1,1\nhalf,t1,c,0.5,0.5\nempty,t3,c,1,1\n");
    project
        .run("run", &[])
        .exits(3)
        .says(&["2 sources cannot be allocated in full, leaving people 17"]);
    assert_eq!(
        project.lines("select block, _reason from gold.x_blocked order by 1"),
        "half,its weights sum to 0.5 | lost,no crosswalk row"
    );
    project.edit(
        "p.yaml",
        "counts: people",
        "counts: people\n      if_unallocated: warn",
    );
    project.ok("gold", &[]);
    assert_eq!(
        project.lines("select * from gold.x order by 1, 2"),
        "county,c,400,400,400,25 | tract,t1,25,0,100,10 | tract,t2,375,300,400,26 | tract,t3,,,,"
    );
    project.edit("p.yaml", ", area: area}", "}\n      allocate_partial: true");
    project.ok("gold", &[]);
    assert_eq!(project.lines("select * except (income) from gold.x where level = 'county' union all select 'left', '', sum(people) from gold.x_unallocated order by 1"), "county,c,405 | left,\"\",12");
}

#[test]
fn odd_partition_values_stay_inside_the_table_and_read_back() {
    let values = [
        "A/A", "B B", "R&D", "..", "50%", "São", "a=b", "%2F", "../../x", "__HIVE", "A_A",
    ];
    let csv = values.iter().fold(
        "port,day,n\n,2024-01-02,0\n".into(),
        |csv: String, value| csv + &format!("{value},2024-01-01,1\n"),
    );
    let project = project(
        "",
        "g: {sql: 'select port, day, cast(day as timestamptz) as at, n from silver.t', partition_by: [port, day, at]}",
        &csv,
    );
    project.edit("p.yaml", "infer", "infer, partition_by: port");
    project.ok("run", &[]);
    assert!(
        files_in(&project.path(""))
            .iter()
            .filter(|file| file.contains('='))
            .all(|file| file.starts_with("lake/silver/t/port=")
                || file.starts_with("lake/gold/g/port="))
    );
    let mut read: Vec<Value> = project
        .peer("delta_tool.py", &["counts", "lake/silver/t", "port"])
        .as_array()
        .unwrap()
        .iter()
        .map(|pair| pair[0].clone())
        .collect();
    read.retain(|value| !values.contains(&value.as_str().unwrap_or_default()));
    assert_eq!(read, [Value::Null]);
    assert_eq!(
        project.peer("read_back.py", &["silver.t", "gold.g"])["gold.g"]["rows"],
        12
    );
}

#[test]
fn a_crosswalk_agrees_with_a_plain_join_also_in_several_passes() {
    let project = Project::new(CROSSWALK);
    let mut random = ChaCha8Rng::seed_from_u64(6);
    let (mut counts, mut weights) = (Vec::new(), Vec::new());
    // At the smallest memory limit, this many weights take two passes.
    for block in 0..75_000 {
        let mut maybe = |value: String| {
            if random.random_ratio(1, 50) {
                String::new()
            } else {
                value
            }
        };
        let row = format!(
            "{},{},{}",
            maybe(format!("b{block}")),
            maybe((block % 97).to_string()),
            maybe((block % 13).to_string())
        );
        // A row of only delimiters is blank to us, and a row of nulls to DuckDB.
        counts.extend(
            vec![row; [0, 1, 1, 1, 2][block % 5]]
                .into_iter()
                .filter(|row| row != ",,"),
        );
        for share in *[
            &[][..],
            &[0.4],
            &[1.0],
            &[0.25, 0.75, 0.0],
            &[0.1, 0.2, 0.3, 0.4],
        ]
        .choose(&mut random)
        .unwrap()
        {
            let tract = block / 40 + random.random_range(0..2);
            let name = if tract == 5 {
                String::new()
            } else {
                format!("t{tract}")
            };
            weights.push(format!("b{block},{name},c{},{share},{share}", tract / 100));
        }
    }
    weights.push("nobody,unreached,c0,1,1".into());
    weights[..50_000].shuffle(&mut random);
    project.write(
        "counts.csv",
        format!("block,people,income\n{}", counts.join("\n")),
    );
    project.write(
        "weights.csv",
        format!("source,tract,county,weight,area\n{}", weights.join("\n")),
    );
    project.edit(
        "p.yaml",
        "counts: people",
        "counts: people\n      if_unallocated: warn",
    );
    project.ok("run", &[]);
    let expected = project.peer("crosswalk_answers.py", &[]);
    for limit in ["1GB", "16MB"] {
        project.ok("gold", &["--full-refresh", "--memory-limit", limit]);
        let rows = project.rows("select * from gold.x order by level desc, region nulls last");
        assert_eq!(rows.len(), expected["rows"].as_array().unwrap().len());
        for (index, row) in rows.iter().enumerate() {
            for (column, value) in row.as_object().unwrap().values().enumerate() {
                let expected = &expected["rows"][index][column];
                if value.is_number() {
                    assert_close(value, expected, 1e-9)
                } else {
                    assert_eq!(value, expected)
                }
            }
        }
        let left = project.lines("select count(*), sum(people) from gold.x_unallocated");
        assert_eq!(
            left,
            format!("{},{}", expected["left"][0], expected["left"][1])
        );
    }
}
