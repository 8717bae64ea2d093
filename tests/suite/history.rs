//! Promise 3: any history ends as one fresh run over the same files would.

use std::sync::Arc;
use std::time::{Duration, Instant};

use arrow::array::{ArrayRef, Decimal128Array, Float64Array, Int64Array, RecordBatch};
use parquet::arrow::ArrowWriter;
use rand::prelude::*;
use rand_chacha::ChaCha8Rng;

use crate::support::*;

const PIPELINE: &str = "\
bronze:
  t: {path: in, mode: MODE, allow_empty: true}
  names: {path: names.csv, mode: snapshot}
  orders: {path: orders, mode: snapshot}
silver:
  t:
    from: bronze.t
    fixes: fixes.csv
    other_columns: infer
    columns: {id: {type: int, optional: true}, n: {type: double, optional: true}}
    rules: rules.yaml
  named:
    from: silver.t
    columns: {name: {lookup: bronze.names.name, match: {id: id}}}
    rules: [{name: named, column: name, not_null: true, max_rejected: 100%}]
    partition_by: name
  lines:
    from: bronze.orders
    explode: items
    where: id <> 3
    columns: {id: {type: int, from: head.id}, n: {type: double, from: items.n, optional: true}}
    rules: [{name: once, columns: [id, n], unique: {keep: last}, max_rejected: 100%}]
    max_rejected_total: 100%
  amounts:
    from: [silver.lines, silver.t]
    unpivot: {columns: [id, n]}
    other_columns: drop
    columns: {name: string, value: double}
    rules: [{name: alone, column: value, unique: {keep: none}, action: warn}]
  pairs:
    from: {sql: 'select t.id, lines.n from silver.t join silver.lines on t.id = lines.id'}
    rules: [{name: once, column: id, unique: true, max_rejected: 100%}]
  versions:
    from: silver.t
    other_columns: drop
    columns: {id: int, n: double, bucket: {sql: id % 3}}
    max_rejected_total: 100%
    merge: {key: bucket, order_by: n, delete_when: id % 4 = 0, keep: history, rows_per_file: 2}
gold:
  sums:
    aggregate: {from: silver.named, space: name, measures: {rows: count(*), total: sum(n)}}";

const TABLES: [&str; 13] = [
    "bronze.t",
    "bronze.names",
    "silver.t",
    "silver.t_rejects",
    "silver.named",
    "silver.named_rejects",
    "silver.lines",
    "silver.lines_rejects",
    "silver.amounts",
    "silver.pairs",
    "silver.pairs_rejects",
    "silver.versions",
    "gold.sums",
];

/// The last has too many digits to survive a careless cast.
const AMOUNTS: [i64; 9] = [0, 1, 2, 3, 5, 7, 8, 11, 987_654_321];

/// It has a third column, of either of two names, and some cells that are no numbers.
fn csv_file(random: &mut ChaCha8Rng, ids: &[i64], amounts: &[i64]) -> String {
    let cell = |n: i64| if n == 11 { "bad".into() } else { n.to_string() };
    let mut csv = format!("n,{},id\n", ["x", "y"].choose(random).unwrap());
    for (id, amount) in ids.iter().zip(amounts) {
        csv += &format!("{},{},{id}\n", cell(*amount), cell(id % 12));
    }
    csv
}

fn in_any_type(random: &mut ChaCha8Rng, amounts: Vec<i64>) -> ArrayRef {
    match random.random_range(0..3) {
        0 => Arc::new(Int64Array::from(amounts)),
        1 => {
            let halves = amounts.iter().map(|n| *n as f64 / 2.0);
            Arc::new(Float64Array::from_iter_values(halves))
        }
        _ => {
            let billionths = amounts.iter().map(|n| i128::from(*n) * 1_250_000_000);
            let decimals = Decimal128Array::from_iter_values(billionths);
            Arc::new(decimals.with_precision_and_scale(20, 9).unwrap())
        }
    }
}

fn parquet_file(ids: Vec<i64>, amounts: ArrayRef) -> Vec<u8> {
    let ids: ArrayRef = Arc::new(Int64Array::from(ids));
    let batch = RecordBatch::try_from_iter([("id", ids), ("n", amounts)]).unwrap();

    let mut writer = ArrowWriter::try_new(Vec::new(), batch.schema(), None).unwrap();
    writer.write(&batch).unwrap();
    writer.into_inner().unwrap()
}

/// A project that lives through random events.
struct History {
    project: Project,
    random: ChaCha8Rng,
    is_snapshot: bool,
    /// How long the last whole run took.
    duration: Duration,
    /// The values of `id` that are erased from `bronze.t`.
    erased: Vec<String>,
}

impl History {
    fn new(seed: u64) -> History {
        let is_snapshot = seed.is_multiple_of(2);
        let mode = if is_snapshot { "snapshot" } else { "append" };
        let project = Project::new(&PIPELINE.replace("MODE", mode));
        let random = ChaCha8Rng::seed_from_u64(seed);
        let mut history = History {
            project,
            random,
            is_snapshot,
            duration: Duration::ZERO,
            erased: Vec::new(),
        };

        history.write_rules();
        history.write_names();
        history.write_orders();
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
        if random.random_bool(0.3) {
            rules.push("{name: usual, column: n, outlier: 1, action: warn}".into());
        }
        rules.shuffle(random);

        self.project.write(
            "rules.yaml",
            format!("max_rejected_total: 100%\nrules: [{}]", rules.join(", ")),
        );
    }

    fn write_names(&mut self) {
        let mut csv = "id,name\n".to_string();
        for id in (0..16).filter(|id| id % 5 != 0) {
            csv += &format!("{id},n{}\n", self.random.random_range(0..3));
        }
        self.project.write("names.csv", csv);
    }

    /// Some have no items, and some a list that is cut off.
    fn write_orders(&mut self) {
        let random = &mut self.random;
        let mut lines = String::new();
        for _ in 0..random.random_range(1..5) {
            let items: Vec<String> = (0..random.random_range(0..4))
                .map(|_| format!(r#"{{"n": {}}}"#, random.random_range(0..4)))
                .collect();
            let mut list = format!("[{}]", items.join(", "));
            if random.random_bool(0.1) {
                list = r#""[1,""#.into();
            }
            let id = random.random_range(0..6);
            lines += &format!("{{\"head\": {{\"id\": {id}}}, \"items\": {list}}}\n");
        }
        let name = format!("orders/{}.jsonl", random.random_range(0..3));
        self.project.write(&name, lines);
    }

    fn write_file(&mut self) {
        let random = &mut self.random;
        let number = random.random_range(0..5);
        let rows = random.random_range(1..8);
        let ids: Vec<i64> = (0..rows).map(|_| random.random_range(0..16)).collect();
        let amounts: Vec<i64> = (0..rows)
            .map(|_| *AMOUNTS.choose(random).unwrap())
            .collect();

        if number >= 4 {
            let csv = csv_file(random, &ids, &amounts);
            self.project.write(&format!("in/{number}.csv"), csv);
        } else {
            let parquet = parquet_file(ids, in_any_type(random, amounts));
            self.project.write(&format!("in/{number}.parquet"), parquet);
        }
    }

    /// In append mode, the rows of a file that is gone stay until it is forgotten.
    fn withdraw_file(&mut self) {
        let files = self.project.files_in("in");
        let name = format!("in/{}", files.choose(&mut self.random).unwrap());
        if !self.is_snapshot {
            self.project.ok("bronze", &[]);
            self.project.ok("bronze", &["--forget", &name]);
        }
        self.project.remove(&name);
    }

    /// Some of the fixes fit the rows as they are now, and others will later or never.
    fn write_fixes(&mut self) {
        let mut sheet = "source_file,source_row,column,was,value\n".to_string();
        let rows = self.project.rows("select _source_file as file, _source_row as row, value_text(n) as n from bronze.t order by 1, 2");
        for row in rows.iter().filter(|_| self.random.random_bool(0.3)) {
            let [file, was] = ["file", "n"].map(|column| row[column].as_str().unwrap());
            sheet += &format!("{file},{},n,{was},4\n", row["row"]);
        }
        self.project.write("fixes.csv", sheet);
    }

    fn erase(&mut self) {
        let id = self.random.random_range(0..16).to_string();
        self.kill_and_finish("erase", &erasure_of(&id));
        self.erased.push(id);
    }

    /// Loads a file, takes that back, and puts the folder as it was. Or it undoes the rollback.
    fn load_and_roll_back(&mut self) {
        self.project.ok("bronze", &[]);
        copy_folder(&self.project.path("in"), &self.project.path("before"));
        self.write_file();
        let job = ["bronze", "run"].choose(&mut self.random).unwrap();
        let load = self.project.run(job, &["--json"]);
        if load.table("bronze.t")["status"] == "published" {
            let run = self.project.loads().pop().unwrap();
            self.kill_and_finish("rollback", &["--run", &run]);
            if self.random.random_bool(0.3) {
                let rollback = self.project.loads().pop().unwrap();
                self.project.ok("rollback", &["--run", &rollback]);
            } else {
                self.project.remove("in");
                copy_folder(&self.project.path("before"), &self.project.path("in"));
            }
        }
        self.project.remove("before");
    }

    fn kill_and_finish(&mut self, command: &str, arguments: &[&str]) {
        if self.random.random() {
            self.kill(command, arguments);
        }
        self.project.ok(command, arguments);
    }

    /// A gate may trip, and is then forced now and again.
    fn run(&mut self, job: &str) {
        let start = Instant::now();
        let ran = self.project.run(job, &[]);
        if job == "run" {
            self.duration = start.elapsed();
        }

        if ran.code != 3 {
            ran.exits(0);
        } else if self.random.random() {
            self.project.ok(job, &["--force"]);
        }
    }

    fn kill(&mut self, command: &str, arguments: &[&str]) {
        let mut child = self.project.spawn(command, arguments);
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
            4 | 5 => {
                self.project.ok("maintain", &["--retain", "0"]);
            }
            _ => {}
        }
        match self.random.random_range(0..8) {
            0 | 1 => self.write_fixes(),
            2 => self.erase(),
            3 | 4 => self.load_and_roll_back(),
            _ => {}
        }
        if self.random.random() {
            self.write_orders();
        }
        match self.random.random_range(0..6) {
            0 => self.run("bronze"),
            1 | 2 => self.kill("run", &[]),
            _ => self.run("run"),
        }
    }
}

fn erasure_of(id: &str) -> [&str; 6] {
    ["--table", "bronze.t", "--column", "id", "--value", id]
}

#[test]
fn any_history_ends_as_a_fresh_run_would() {
    let seeds = if is_long() { 300 } else { 6 };
    for seed in 0..seeds {
        println!("seed {seed}");
        let mut history = History::new(seed);
        for _ in 0..8 {
            history.step();
        }
        history.write_file();

        let project = &mut history.project;
        let lived_run = project.run("run", &["--json"]);
        project.ok("run", &["--force"]);
        project.ok("status", &[]);
        let lived = project.contents(&TABLES);

        project.set("MEDALLION_LAKE", "fresh");
        for id in &history.erased {
            project.ok("bronze", &[]);
            project.ok("erase", &erasure_of(id));
        }
        let fresh_run = project.run("run", &["--json"]);
        project.ok("run", &["--force"]);
        assert_same_rows(&lived, &project.contents(&TABLES), &format!("seed {seed}"));

        // What was forced on the way may pass now, but no gate may trip that a fresh lake does not
        // have.
        let fresh = fresh_run.table("silver.t");
        for trip in items(&lived_run.table("silver.t")["gates_tripped"]) {
            assert!(items(&fresh["gates_tripped"]).contains(trip), "seed {seed}");
        }
    }
}

const AGGREGATES: &str = "\
timezone: America/Sao_Paulo
bronze: {t: {path: in, mode: snapshot}}
silver:
  t:
    from: bronze.t
    columns: {at: {type: timestamp, formats: epoch_s}, n: double, day: {sql: cast(at as date)}}
gold:
  a:
    aggregate:
      from: silver.t
      time: {column: at, grain: [hour, week, month]}
      space: [k, all]
      measures: {rows: count(*), middle: median(n), kinds: count(distinct k)}
    partition_by: grain
  b:
    aggregate:
      from: silver.t
      time: {column: day, grain: [day, year]}
      space: [k, all]
      measures: {rows: count(*), middle: median(n), kinds: count(distinct k)}";

#[test]
fn an_aggregate_that_redoes_only_some_periods_equals_one_built_whole() {
    let tables = ["gold.a", "gold.b"];
    let mut project = Project::new(AGGREGATES);
    let mut random = ChaCha8Rng::seed_from_u64(5);
    for (step, file) in [0, 1, 2, 1, 3, 4].into_iter().enumerate() {
        project.write(&format!("in/{file}.csv"), timed_rows(&mut random, file));

        let ran = project.ok("run", &[]);

        // The first file, and one that replaces another, have both aggregates built whole.
        let redone_in_part = if step == 0 || step == 3 { 0 } else { 2 };
        assert_eq!(ran.times_said("redid only"), redone_in_part);
        if step == 2 || step == 5 {
            let extended = project.contents(&tables);
            project.set("MEDALLION_LAKE", format!("whole{step}"));
            project.ok("run", &[]);
            assert_same_rows(
                &extended,
                &project.contents(&tables),
                "the extended aggregates",
            );
            project.set("MEDALLION_LAKE", "lake");
        }
    }
}

/// Sixty rows from October 2017 on, when the clocks in São Paulo skipped midnight. The first is
/// months later, and in every other file the second has no time.
fn timed_rows(random: &mut ChaCha8Rng, file: i32) -> String {
    let start = 1_507_900_000 + random.random_range(0..30) * 86_400;
    let mut csv = "at,n,k\n".to_string();
    for row in 0..60 {
        let seconds: i32 = start + random.random_range(0..200) * 3_600;
        let at = match row {
            0 => (seconds + file * 9_000_000).to_string(),
            1 if file % 2 == 0 => String::new(),
            _ => seconds.to_string(),
        };
        let n = random.random_range(0..50);
        let kind = random.random_range(0..3);
        csv += &format!("{at},{n},k{kind}\n");
    }
    csv
}
