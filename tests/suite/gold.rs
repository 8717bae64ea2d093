//! Aggregates, correlations, crosswalks and partitions on samples of our own.

use rand::prelude::*;
use rand_chacha::ChaCha8Rng;

use crate::support::*;

const SILVER: &str = "\
timezone: America/New_York
bronze: {t: {path: in.csv}}
silver: {t: {from: bronze.t, other_columns: infer, columns: {}}}";

fn project(gold: &str, csv: &str) -> Project {
    let project = Project::new(&format!("{SILVER}{gold}"));
    project.write("in.csv", csv);
    project
}

#[test]
fn periods_are_local_and_the_repeated_hour_stays_apart() {
    let gold = "
gold:
  g:
    aggregate:
      from: silver.t
      time: {column: at, grain: [hour, day, week, month, quarter, year]}
      space: [zip, all]
      measures: {n: sum(n)}";
    let csv = "\
at,zip,n
2024-11-03T01:30:00-04:00,7,1
2024-11-03T01:30:00-05:00,7,2
2024-11-04T03:00:00Z,,4
";
    let project = project(gold, csv);

    project.ok("run", &[]);

    let cells = |condition: &str| {
        project.lines(&format!(
            "select grain, period, region, n from gold.g where {condition} order by 2, 1, 3"
        ))
    };
    let hours = [
        "hour,2024-11-03T01:00:00-04:00,7,1",
        "hour,2024-11-03T01:00:00-05:00,7,2",
        "hour,2024-11-03T22:00:00-05:00,,4",
    ];
    assert_eq!(cells("grain = 'hour' and level = 'zip'"), hours.join(" | "));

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
    let gold = "
gold:
  auto:
    aggregate:
      from: silver.t
      measures: {auto: {floor: distinct, day: skip}, most: max(humidity)}
  filled:
    aggregate:
      from: silver.t
      time: {column: day, grain: day}
      space: city
      measures: {n: count(*), mean: avg(humidity)}
      fill_empty: true";
    let csv = "\
day,city,VendorID,bikeid,payment_type,humidity,amount_paid,floor
2024-03-09,a,1,5,1,10,1,3
2024-03-11,b,2,5,1,,2,4
";
    let project = project(gold, csv);

    project
        .ok("run", &[])
        .says(&["means of humidity, amount_paid"]);

    let expected = json!({
        "grain": "all", "period": null, "level": "all", "region": null, "row_count": 2,
        "city_distinct": 2, "vendorid_distinct": 2, "bikeid_distinct": 1,
        "payment_type_distinct": 1, "humidity_mean": 10.0, "amount_paid_mean": 1.5,
        "floor_distinct": 2, "most": 10
    });
    assert_eq!(project.rows("select * from gold.auto"), [expected]);
    assert_eq!(
        project.lines(
            "select extract(day from period), region, n, mean from gold.filled order by 1, 2"
        ),
        "9,a,1,10 | 9,b,0, | 10,a,0, | 10,b,0, | 11,a,0, | 11,b,1,"
    );
}

const TWO_SIDES: &str = "\
bronze: {left: {path: left.csv}, right: {path: right.csv}}
silver:
  left: {from: bronze.left, other_columns: infer}
  right: {from: bronze.right, other_columns: infer}
gold:
  c:
    correlate:
      tables: [silver.left, silver.right]
      keys: key
      methods: [spearman, pearson, kendall]";

#[test]
fn correlations_agree_with_scipy() {
    let project = Project::new(TWO_SIDES);
    let mut random = ChaCha8Rng::seed_from_u64(1);
    for (name, keys) in [("left", 0..300), ("right", 40..320)] {
        let mut csv = "key,tied,sparse,far\n".to_string();
        for key in keys {
            csv += &awkward_row(&mut random, key);
        }
        project.write(&format!("{name}.csv"), csv);
    }

    project.ok("run", &[]);

    let expected = project.peer("scipy_answers.py", &[]);
    let rows = project
        .rows("select concat_ws(' ', method, left_measure, right_measure) as pair, * from gold.c");
    assert_eq!(rows.len(), 27);
    for row in rows {
        let wanted = &expected[row["pair"].as_str().unwrap()];
        for (index, figure) in ["n", "coefficient", "p_value", "q_value"]
            .iter()
            .enumerate()
        {
            assert_close(&row[figure], &wanted[index], 1e-7);
        }
    }
}

/// One measure has many ties, one has gaps, and one is far from zero.
fn awkward_row(random: &mut ChaCha8Rng, key: i32) -> String {
    let tied = random.random_range(0..4) + key / 100;
    let sparse = if random.random_bool(0.7) {
        random.random::<f64>().to_string()
    } else {
        String::new()
    };
    let far = 1e9 + f64::from(key % 7 + random.random_range(0..9));
    format!("{key},{tied},{sparse},{far}\n")
}

#[test]
fn ties_take_average_ranks_and_a_constant_gives_null() {
    let gold = "
gold:
  c: {correlate: {tables: silver.t, keys: key, within: true, min_overlap: 7}}
  few: {correlate: {tables: silver.t, keys: key, within: true}}";
    let csv = "key,a,b,flat\n1,1,4,0\n2,1,3,0\n3,1,2,0\n4,2,2,0\n5,3,4,0\n6,7,3,0\n7,4,1,0\n";
    let project = project(gold, csv);

    project.ok("run", &[]);

    let with_a = "
        select right_measure, round(coefficient, 10) from gold.c
        where left_measure = 'a' order by 1";
    assert_eq!(project.lines(with_a), "b,-0.1904848294 | flat,");
    assert_eq!(project.lines("select count(*) from gold.few"), "0");
}

#[test]
fn lags_and_extremes_find_what_a_plain_correlation_misses() {
    let gold = "
gold:
  daily: {aggregate: {from: silver.t, time: {column: day, grain: day}}}
  c:
    correlate:
      tables: gold.daily
      within: true
      methods: [pearson, extremes]
      lags: [0, 1]
      significance: shift";
    let project = project(gold, &year_with_two_storms());

    project.ok("run", &[]);

    let plain = wind_against(&project, "trips", "pearson", 0);
    assert!(number(&plain["coefficient"]).abs() < 0.15, "{plain}");

    let extremes = wind_against(&project, "trips", "extremes", 0);
    assert_eq!(extremes["coefficient"], -1.0, "{extremes}");
    assert!(number(&extremes["p_value"]) < 0.01, "{extremes}");

    let lagged = wind_against(&project, "waves", "pearson", 1);
    assert_close(&lagged["coefficient"], &json!(1), 1e-12);
}

/// Trips hardly follow the wind, except that storms stop them. Waves follow it a day later.
fn year_with_two_storms() -> String {
    let mut random = ChaCha8Rng::seed_from_u64(2);
    let mut winds: Vec<f64> = Vec::new();
    for day in 0..366 {
        let is_storm = [40, 300].contains(&day);
        winds.push(if is_storm {
            19.0
        } else {
            random.random_range(2.0..12.0)
        });
    }

    let first = chrono::NaiveDate::from_ymd_opt(2023, 1, 1).unwrap();
    let mut csv = "day,wind,trips,waves\n".to_string();
    for (date, day) in first.iter_days().zip(1..366) {
        let wind = winds[day];
        let waves = winds[day - 1];
        let trips = if wind > 15.0 {
            300.0
        } else {
            random.random_range(1000.0..2000.0) + 4.0 * wind
        };
        csv += &format!("{date},{wind},{trips},{waves}\n");
    }
    csv
}

fn wind_against(project: &Project, measure: &str, method: &str, lag: i32) -> Value {
    let mut rows = project.rows(&format!(
        "select * from gold.c
         where left_measure = 'wind_mean' and right_measure = '{measure}_mean'
           and method = '{method}' and lag = {lag}"
    ));
    rows.remove(0)
}

const CROSSWALK: &str = "\
bronze: {counts: {path: counts.csv}, weights: {path: weights.csv}}
silver:
  counts: {from: bronze.counts, other_columns: infer}
  weights: {from: bronze.weights, other_columns: infer}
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
    let weights = "\
source,tract,county,weight,area
a,t1,c,0.25,0.1
a,t2,c,0.5,0.2
a,t2,c,0.25,0.7
b,t2,c,1,1
half,t1,c,0.5,0.5
empty,t3,c,1,1
";
    project.write("weights.csv", weights);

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
    let both_parts = "
        select * except (income) from gold.x where level = 'county'
        union all select 'left', '', sum(people) from gold.x_unallocated
        order by 1";
    assert_eq!(project.lines(both_parts), "county,c,405 | left,\"\",12");
}

#[test]
fn odd_partition_values_stay_inside_the_table_and_read_back() {
    let values = [
        "A/A", "B B", "R&D", "..", "50%", "São", "a=b", "%2F", "../../x", "__HIVE", "A_A",
    ];
    let mut csv = "port,day,n\n,2024-01-02,0\n".to_string();
    for value in values {
        csv += &format!("{value},2024-01-01,1\n");
    }
    let gold = "
gold:
  g:
    sql: 'select port, day, cast(day as timestamptz) as at, n from silver.t'
    partition_by: [port, day, at]";
    let project = project(gold, &csv);
    project.edit("p.yaml", "infer", "infer, partition_by: port");

    project.ok("run", &[]);

    let tables = ["lake/silver/t/port=", "lake/gold/g/port="];
    for file in project
        .files_in("")
        .iter()
        .filter(|file| file.contains('='))
    {
        assert!(tables.iter().any(|table| file.starts_with(table)), "{file}");
    }

    let counts = project.peer("delta_tool.py", &["counts", "lake/silver/t", "port"]);
    let mut ports: Vec<Value> = items(&counts).iter().map(|pair| pair[0].clone()).collect();
    ports.retain(|port| !values.contains(&port.as_str().unwrap_or_default()));
    assert_eq!(ports, [Value::Null]);

    let read = project.peer("read_back.py", &["silver.t", "gold.g"]);
    assert_eq!(read["gold.g"]["rows"], 12);
}

#[test]
fn a_crosswalk_agrees_with_a_plain_join_also_in_several_passes() {
    let project = Project::new(CROSSWALK);
    write_large_crosswalk(&project);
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
        assert_eq!(rows.len(), items(&expected["rows"]).len());
        for (row, wanted) in rows.iter().zip(items(&expected["rows"])) {
            for (column, value) in members(row).values().enumerate() {
                if value.is_number() {
                    assert_close(value, &wanted[column], 1e-9);
                } else {
                    assert_eq!(value, &wanted[column]);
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

/// At the smallest memory limit, this many weights take two passes.
fn write_large_crosswalk(project: &Project) {
    let mut random = ChaCha8Rng::seed_from_u64(6);
    let mut counts = Vec::new();
    let mut weights = Vec::new();
    for block in 0..75_000 {
        counts.extend(count_rows(&mut random, block));
        weights.extend(weight_rows(&mut random, block));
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
}

/// A block comes up to twice, and now and then a cell is empty.
fn count_rows(random: &mut ChaCha8Rng, block: usize) -> Vec<String> {
    let mut cells = [
        format!("b{block}"),
        (block % 97).to_string(),
        (block % 13).to_string(),
    ];
    for cell in &mut cells {
        if random.random_ratio(1, 50) {
            cell.clear();
        }
    }

    // A row of only delimiters is blank to us, and a row of nulls to DuckDB.
    let row = cells.join(",");
    let copies = if row == ",," {
        0
    } else {
        [0, 1, 1, 1, 2][block % 5]
    };
    vec![row; copies]
}

/// A block's weights may be missing, or sum to less than 1. One tract has no name.
fn weight_rows(random: &mut ChaCha8Rng, block: usize) -> Vec<String> {
    let splits: [&[f64]; 5] = [
        &[],
        &[0.4],
        &[1.0],
        &[0.25, 0.75, 0.0],
        &[0.1, 0.2, 0.3, 0.4],
    ];
    let shares = *splits.choose(random).unwrap();

    let mut rows = Vec::new();
    for share in shares {
        let tract = block / 40 + random.random_range(0..2);
        let name = if tract == 5 {
            String::new()
        } else {
            format!("t{tract}")
        };
        rows.push(format!("b{block},{name},c{},{share},{share}", tract / 100));
    }
    rows
}
