//! Promise 3: any history ends as one fresh run over the same files would.

use std::sync::Arc;
use std::time::{Duration, Instant};

use arrow::array::{ArrayRef, Decimal128Array, Float64Array, Int64Array, RecordBatch};
use rand::prelude::*;
use rand_chacha::ChaCha8Rng;

use crate::support::*;

const PIPELINE: &str = "bronze:
  t: {path: in, mode: MODE, allow_empty: true}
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

const TABLES: [&str; 7] = [
    "bronze.t",
    "bronze.names",
    "silver.t",
    "silver.t_rejects",
    "silver.named",
    "silver.named_rejects",
    "gold.sums",
];

/// A project that lives through random events.
struct History {
    project: Project,
    random: ChaCha8Rng,
    is_snapshot: bool,
    /// How long the last whole run took.
    duration: Duration,
}

impl History {
    fn new(seed: u64) -> History {
        let is_snapshot = seed.is_multiple_of(2);
        let project = Project::new(
            &PIPELINE.replace("MODE", if is_snapshot { "snapshot" } else { "append" }),
        );
        let random = ChaCha8Rng::seed_from_u64(seed);
        let mut history = History {
            project,
            random,
            is_snapshot,
            duration: Duration::ZERO,
        };
        history.write_rules();
        history.write_names();
        history.write_file();
        history.run("run");
        history
    }

    fn write_rules(&mut self) {
        let random = &mut self.random;
        let keep = ["first", "last"].choose(random).unwrap();
        let least = random.random_range(0..4);
        let gate = ["100%", "100%", "40%"].choose(random).unwrap();
        let mut rules = vec![
            format!("{{name: large, column: n, min: {least}, max_rejected: {gate}}}"),
            format!("{{name: once, column: id, unique: {{keep: {keep}, order_by: n}}}}"),
        ];
        rules.extend(
            random
                .random_bool(0.3)
                .then(|| "{name: usual, column: n, outlier: 1, action: warn}".into()),
        );
        rules.shuffle(random);
        self.project.write(
            "rules.yaml",
            format!("max_rejected_total: 100%\nrules: [{}]", rules.join(", ")),
        );
    }

    fn write_names(&mut self) {
        let lines = (0..16)
            .filter(|id| id % 5 != 0)
            .map(|id| format!("{id},n{}\n", self.random.random_range(0..3)));
        let csv = format!("id,name\n{}", lines.collect::<String>());
        self.project.write("names.csv", csv);
    }

    fn write_file(&mut self) {
        let random = &mut self.random;
        let number = random.random_range(0..5);
        let ids: Vec<i64> = (0..random.random_range(1..8))
            .map(|_| random.random_range(0..16))
            .collect();
        // The last has too many digits to survive a careless cast.
        let amounts = [0, 1, 2, 3, 5, 7, 8, 11, 987_654_321];
        let amounts: Vec<i64> = ids
            .iter()
            .map(|_| *amounts.choose(random).unwrap())
            .collect();

        if number >= 4 {
            let cell = |n: i64| if n == 11 { "bad".into() } else { n.to_string() };
            let lines = ids
                .iter()
                .zip(amounts)
                .map(|(id, n)| format!("{},{},{id}\n", cell(n), cell(id % 12)));
            let header = format!("n,{},id\n", ["x", "y"].choose(random).unwrap());
            return self.project.write(
                &format!("in/{number}.csv"),
                header + &lines.collect::<String>(),
            );
        }
        let amounts: ArrayRef = match random.random_range(0..3) {
            0 => Arc::new(Int64Array::from(amounts)),
            1 => Arc::new(Float64Array::from_iter_values(
                amounts.iter().map(|n| *n as f64 / 2.0),
            )),
            _ => {
                let billionths = amounts.iter().map(|n| i128::from(*n) * 1_250_000_000);
                Arc::new(
                    Decimal128Array::from_iter_values(billionths)
                        .with_precision_and_scale(20, 9)
                        .unwrap(),
                )
            }
        };
        let batch = RecordBatch::try_from_iter([
            ("id", Arc::new(Int64Array::from(ids)) as _),
            ("n", amounts),
        ])
        .unwrap();
        let mut writer =
            parquet::arrow::ArrowWriter::try_new(Vec::new(), batch.schema(), None).unwrap();
        writer.write(&batch).unwrap();
        self.project.write(
            &format!("in/{number}.parquet"),
            writer.into_inner().unwrap(),
        );
    }

    /// In append mode, the rows of a file that is gone stay until it is forgotten.
    fn withdraw_file(&mut self) {
        let name = format!(
            "in/{}",
            files_in(&self.project.path("in"))
                .choose(&mut self.random)
                .unwrap()
        );
        if !self.is_snapshot {
            self.project.ok("bronze", &[]);
            self.project.ok("bronze", &["--forget", &name]);
        }
        self.project.remove(&name);
    }

    /// A gate may trip, and is then forced now and again.
    fn run(&mut self, job: &str) {
        let start = Instant::now();
        let ran = self.project.run(job, &[]);
        self.duration = if job == "run" {
            start.elapsed()
        } else {
            self.duration
        };
        if ran.code != 3 {
            ran.exits(0);
        } else if self.random.random() {
            self.project.ok(job, &["--force"]);
        }
    }

    fn kill_run(&mut self) {
        let mut child = self.project.spawn("run", &[]);
        std::thread::sleep(self.duration.mul_f64(self.random.random()));
        child.kill().unwrap();
        child.wait().unwrap();
    }

    fn step(&mut self) {
        self.write_file();
        match self.random.random_range(0..8) {
            0 => self.write_rules(),
            1 => self.write_names(),
            2 | 3 => self.withdraw_file(),
            4 | 5 => drop(self.project.ok("maintain", &["--retain", "0"])),
            _ => {}
        }
        match self.random.random_range(0..6) {
            0 => self.run("bronze"),
            1 | 2 => self.kill_run(),
            _ => self.run("run"),
        }
    }
}

#[test]
fn any_history_ends_as_a_fresh_run_would() {
    for seed in 0..if is_long() { 300 } else { 6 } {
        println!("seed {seed}");
        let mut history = History::new(seed);
        (0..8).for_each(|_| history.step());
        history.write_file();

        let project = &mut history.project;
        let lived_run = project.run("run", &["--json"]);
        project.ok("run", &["--force"]);
        project.ok("status", &[]);
        let lived = project.contents(&TABLES);

        project.set("MEDALLION_LAKE", "fresh");
        let fresh_run = project.run("run", &["--json"]);
        project.ok("run", &["--force"]);
        assert_same_rows(&lived, &project.contents(&TABLES), &format!("seed {seed}"));

        // What was forced on the way may pass now, but no gate may trip that a fresh lake does not have.
        let trips = |ran: &Ran| {
            ran.table("silver.t")["gates_tripped"]
                .as_array()
                .unwrap()
                .clone()
        };
        assert!(
            trips(&lived_run)
                .iter()
                .all(|trip| trips(&fresh_run).contains(trip)),
            "seed {seed}"
        );
    }
}

#[test]
fn an_aggregate_that_redoes_only_some_periods_equals_one_built_whole() {
    const MEASURES: &str =
        "space: [k, all], measures: {rows: count(*), middle: median(n), kinds: count(distinct k)}";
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
            let at = start
                + random.random_range(0..200) * 3_600
                + if row == 0 { file * 9_000_000 } else { 0 };
            let at = if row == 1 && file % 2 == 0 {
                String::new()
            } else {
                at.to_string()
            };
            format!(
                "{at},{},k{}\n",
                random.random_range(0..50),
                random.random_range(0..3)
            )
        };
        project.write(
            &format!("in/{file}.csv"),
            format!("at,n,k\n{}", (0..60).map(row).collect::<String>()),
        );
        assert_eq!(
            project.ok("run", &[]).out.matches("redid only").count(),
            if step == 0 || step == 3 { 0 } else { 2 }
        );
        if step == 2 || step == 5 {
            let extended = project.contents(&["gold.a", "gold.b"]);
            project.set("MEDALLION_LAKE", format!("whole{step}"));
            project.ok("run", &[]);
            assert_same_rows(
                &extended,
                &project.contents(&["gold.a", "gold.b"]),
                "the extended aggregates",
            );
            project.set("MEDALLION_LAKE", "lake");
        }
    }
}
