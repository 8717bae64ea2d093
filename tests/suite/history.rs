//! Promise 3: any history ends as one fresh run over the same files would.

use std::sync::Arc;

use arrow::array::{ArrayRef, Float64Array, Int64Array, RecordBatch};
use rand::prelude::*;
use rand_chacha::ChaCha8Rng;

use crate::support::*;

const PIPELINE: &str = "bronze:
  t: {path: in, mode: snapshot, allow_empty: true}
  names: {path: names.csv, mode: snapshot}
silver:
  t:
    from: bronze.t
    other_columns: infer
    columns: {id: {type: int, optional: true}, n: {type: double, optional: true}}
    rules: rules.yaml
  named:
    from: silver.t
    columns: {name: {lookup: bronze.names.name, match: {id: id}}}
    rules: [{name: named, column: name, not_null: true, max_rejected: 100%}]
    partition_by: name
gold: {sums: {aggregate: {from: silver.named, space: name, measures: {rows: count(*), total: sum(n)}}}}";

const TABLES: [&str; 5] = ["silver.t", "silver.t_rejects", "silver.named", "silver.named_rejects", "gold.sums"];

fn write_rules(project: &Project, random: &mut ChaCha8Rng) {
    let (keep, least) = (["first", "last"].choose(random).unwrap(), random.random_range(0..4));
    let mut rules = vec![
        format!("{{name: large, column: n, min: {least}}}"),
        format!("{{name: once, column: id, unique: {{keep: {keep}, order_by: n}}}}"),
    ];
    rules.extend(random.random_bool(0.3).then(|| "{name: usual, column: n, outlier: 1, action: warn}".into()));
    rules.shuffle(random);
    project.write("rules.yaml", format!("max_rejected_total: 100%\nrules: [{}]", rules.join(", ")));
}

fn write_names(project: &Project, random: &mut ChaCha8Rng) {
    project.write(
        "names.csv",
        (0..16)
            .filter(|id| id % 5 != 0)
            .fold("id,name\n".into(), |csv: String, id| csv + &format!("{id},n{}\n", random.random_range(0..3))),
    );
}

fn write_file(project: &Project, random: &mut ChaCha8Rng) {
    let (number, rows) = (random.random_range(0..5), random.random_range(1..8));
    let pairs: Vec<(i64, i64)> = (0..rows).map(|_| (random.random_range(0..16), random.random_range(0..12))).collect();
    if number >= 3 {
        let extra = ["x", "y"].choose(random).unwrap();
        let cell = |n: i64| if n == 11 { "bad".into() } else { n.to_string() };
        return project.write(
            &format!("in/{number}.csv"),
            pairs.iter().fold(format!("n,{extra},id\n"), |csv, (id, n)| {
                csv + &format!("{},{},{id}\n", cell(*n), cell(id % 12))
            }),
        );
    }
    let (ids, whole) = (Int64Array::from_iter_values(pairs.iter().map(|pair| pair.0)), pairs.iter().map(|pair| pair.1));
    let n: ArrayRef = if random.random() {
        Arc::new(Int64Array::from_iter_values(whole))
    } else {
        Arc::new(Float64Array::from_iter_values(whole.map(|n| n as f64 / 2.0)))
    };
    let batch = RecordBatch::try_from_iter([("id", Arc::new(ids) as ArrayRef), ("n", n)]).unwrap();
    let mut writer = parquet::arrow::ArrowWriter::try_new(Vec::new(), batch.schema(), None).unwrap();
    writer.write(&batch).unwrap();
    project.write(&format!("in/{number}.parquet"), writer.into_inner().unwrap());
}

#[test]
fn any_history_ends_as_a_fresh_run_would() {
    for seed in 0..if is_long() { 60 } else { 3 } {
        let (mut project, mut random) = (Project::new(PIPELINE), ChaCha8Rng::seed_from_u64(seed));
        write_rules(&project, &mut random);
        write_names(&project, &mut random);
        for _ in 0..8 {
            write_file(&project, &mut random);
            match random.random_range(0..8) {
                0 => write_rules(&project, &mut random),
                1 => write_names(&project, &mut random),
                2 | 3 => project.remove(&format!("in/{}", files_in(&project.path("in")).choose(&mut random).unwrap())),
                4 => drop(project.ok("maintain", &["--retain", "0"])),
                _ => {}
            }
            project.ok(if random.random_bool(0.8) { "run" } else { "bronze" }, &[]);
        }
        project.ok("run", &[]);
        project.ok("status", &[]);
        let lived = project.contents(&TABLES);
        project.set("MEDALLION_LAKE", "fresh");
        project.ok("run", &[]);
        assert_same_rows(&lived, &project.contents(&TABLES), &format!("seed {seed}"));
    }
}

#[test]
fn an_aggregate_that_redoes_only_some_periods_equals_one_built_whole() {
    const MEASURES: &str = "space: [k, all], measures: {rows: count(*), middle: median(n), kinds: count(distinct k)}";
    let mut project = Project::new(&format!(
        "timezone: America/Sao_Paulo
bronze: {{t: {{path: in, mode: snapshot}}}}
silver: {{t: {{from: bronze.t, columns: {{at: {{type: timestamp, formats: epoch_s}}, n: double, day: {{sql: cast(at as date)}}}}}}}}
gold:
  a: {{aggregate: {{from: silver.t, time: {{column: at, grain: [hour, week, month]}}, {MEASURES}}}, partition_by: grain}}
  b: {{aggregate: {{from: silver.t, time: {{column: day, grain: [day, year]}}, {MEASURES}}}}}"
    ));
    let mut random = ChaCha8Rng::seed_from_u64(5);
    for (step, file) in [0, 1, 2, 1, 3, 4].into_iter().enumerate() {
        // From October 2017, when the clocks there skipped midnight.
        let start = 1_507_900_000 + random.random_range(0..30) * 86_400;
        let row = |row: usize| {
            let at = start + random.random_range(0..200) * 3_600 + if row == 0 { file * 9_000_000 } else { 0 };
            let at = if row == 1 && file % 2 == 0 { String::new() } else { at.to_string() };
            format!("{at},{},k{}\n", random.random_range(0..50), random.random_range(0..3))
        };
        project.write(&format!("in/{file}.csv"), format!("at,n,k\n{}", (0..60).map(row).collect::<String>()));
        assert_eq!(
            project.ok("run", &[]).out.matches("redid only").count(),
            if step == 0 || step == 3 { 0 } else { 2 }
        );
        if step == 2 || step == 5 {
            let extended = project.contents(&["gold.a", "gold.b"]);
            project.set("MEDALLION_LAKE", format!("whole{step}"));
            project.ok("run", &[]);
            assert_same_rows(&extended, &project.contents(&["gold.a", "gold.b"]), "the extended aggregates");
            project.set("MEDALLION_LAKE", "lake");
        }
    }
}
