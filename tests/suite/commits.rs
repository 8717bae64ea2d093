//! One suite of commit tests, on local disk and on S3: kills, storage faults and races.

use std::process::Command;
use std::time::{Duration, Instant};

use rand::prelude::*;
use rand_chacha::ChaCha8Rng;

use crate::support::s3_server::{Call, Fault, S3Server};
use crate::support::*;

const PIPELINE: &str = "\
bronze: {t: {path: in}}
silver:
  t:
    from: bronze.t
    columns: {id: int, n: int}
    rules:
      - {name: positive, column: n, min: 0}
      - {name: once, column: id, unique: {keep: last}}
gold: {g: {sql: select sum(n) as total from silver.t}}";

/// Every row of every table, and of the audit but for failures and the recovery from them.
const EVERY_ROW: &str = "
    select concat_ws(' ', 'bronze', id, n, _source_file, _source_row) as line from bronze.t
    union all
    select concat_ws(' ', 'kept', id, n, _source_file, _source_row) as line from silver.t
    union all
    select concat_ws(' ', 'rejected', id, _reason, _source_file, _source_row) as line
    from silver.t_rejects
    union all
    select concat_ws(' ', 'gold', total) as line from gold.g
    union all
    select concat_ws(' ', 'run', table_name, status, rows_read, rows_rejected, version_written,
                     rejects_version) as line
    from audit.runs where rows_read > 0
    union all
    select concat_ws(' ', 'result', source_file, rule, rows_before, rows_rejected) as line
    from audit.rule_results
    order by 1";

/// Twenty rows, of which the first `negatives` are rejected. Five ids are also in the next file.
fn write_file(project: &Project, file: i32, negatives: i32) {
    let mut csv = "id,n\n".to_string();
    for row in 0..20 {
        csv += &format!("{},{}\n", file * 15 + row, row - negatives);
    }
    project.write(&format!("in/{file}.csv"), csv);
}

/// A project with files that are new to its lake, which can be put back as it was.
struct Trial {
    project: Project,
    server: Option<S3Server>,
    undisturbed: Vec<String>,
    duration: Duration,
}

impl Trial {
    fn new(on_s3: bool, starts_full: bool) -> Trial {
        let mut project = Project::new(PIPELINE);
        let server = on_s3.then(S3Server::start);
        if let Some(server) = &server {
            server.serve(&mut project);
        }
        let mut trial = Trial {
            project,
            server,
            undisturbed: Vec::new(),
            duration: Duration::ZERO,
        };

        write_file(&trial.project, 0, 2);
        write_file(&trial.project, 1, 2);
        if starts_full {
            trial.project.ok("run", &[]);
        }
        copy_folder(&trial.lake(), &trial.project.path("before"));

        write_file(&trial.project, 1, 3);
        write_file(&trial.project, 2, 3);
        trial.end_faults();
        let start = Instant::now();
        trial.project.ok("run", &[]);
        trial.duration = start.elapsed();
        trial.undisturbed = trial.state();
        trial
    }

    fn end_faults(&self) {
        if let Some(server) = &self.server {
            server.behave();
        }
    }

    fn lake(&self) -> std::path::PathBuf {
        self.server
            .as_ref()
            .map_or(self.project.path(""), S3Server::bucket)
            .join("lake")
    }

    fn reset(&self) {
        let _ = std::fs::remove_dir_all(self.lake());
        copy_folder(&self.project.path("before"), &self.lake());
    }

    fn state(&self) -> Vec<String> {
        let csv = self.project.csv(EVERY_ROW);
        csv.lines().map(String::from).collect()
    }

    #[track_caller]
    fn rerun_mends(&self, what: &str) {
        self.end_faults();

        // A reader sees a whole version of the table or none: 0, 33 or 48 rows.
        let count = "select count(*) from silver.t";
        let seen = self.project.run("sql", &[count, "--format", "json"]);
        let is_absent = seen.err.contains("does not exist yet");
        let is_whole = seen.out.contains(":33}") || seen.out.contains(":48}");
        assert!(is_absent || is_whole, "{what}: {seen:?}");

        self.project.ok("run", &[]);
        assert_same_rows(&self.state(), &self.undisturbed, what);
    }

    /// Whatever the first run left owing, it was for other files than the rerun finds.
    #[track_caller]
    fn rerun_takes_in_changes(&mut self, what: &str) {
        const TABLES: &[&str] = &["bronze.t", "silver.t", "silver.t_rejects", "gold.g"];
        let before = self.project.read("in/1.csv");
        self.project.write("in/1.csv", "id,n\n3,-1\n4,8\n99,9\n");
        self.project.ok("run", &[]);
        self.project.ok("status", &[]);
        let mended = self.project.contents(TABLES);

        let lake = self.project.env["MEDALLION_LAKE"].clone();
        self.project.set("MEDALLION_LAKE", "fresh");
        self.project.ok("run", &[]);
        assert_same_rows(&mended, &self.project.contents(TABLES), what);
        self.project.set("MEDALLION_LAKE", lake);
        self.project.write("in/1.csv", before);
    }
}

fn each_trial(test: impl Fn(Trial)) {
    for on_s3 in [false, true] {
        for starts_full in [false, true] {
            test(Trial::new(on_s3, starts_full));
        }
    }
}

#[test]
fn a_rerun_mends_a_kill_at_any_moment() {
    each_trial(|mut trial| {
        let mut random = ChaCha8Rng::seed_from_u64(7);
        let mut kills_left = if is_long() { 25 } else { 2 };
        while kills_left > 0 {
            trial.reset();
            let moment = trial.duration.mul_f64(random.random());
            let mut child = trial.project.spawn("run", &[]);
            std::thread::sleep(moment);
            child.kill().unwrap();
            // The run may have ended first.
            if Ran::of(child).code == -1 {
                kills_left -= 1;
            }

            if kills_left % 2 == 0 {
                trial.rerun_mends(&format!("killed after {moment:?}"));
            } else {
                trial.rerun_takes_in_changes(&format!("killed after {moment:?}, then changed"));
            }
        }
    });
}

#[test]
fn a_rerun_mends_the_failure_of_any_storage_call() {
    let starts: &[bool] = if is_long() { &[true, false] } else { &[true] };
    for &starts_full in starts {
        let trial = Trial::new(true, starts_full);
        let server = trial.server.as_ref().unwrap();
        trial.reset();
        server.behave();
        trial.project.ok("run", &[]);

        for call in calls_to_fail(server.calls()) {
            for &fault in faults_for(&call) {
                trial.reset();
                let number = call.number;
                server.misbehave(move |call| (call.number == number).then_some(fault));

                let ran = trial.project.run("run", &[]);

                let what = format!("{fault:?} on call {number}, {} {}", call.method, call.uri);
                assert!([0, 75].contains(&ran.code), "{what}: {ran:?}");
                trial.rerun_mends(&what);
            }
        }
    }
}

/// The short form takes the calls that decide most.
fn calls_to_fail(mut calls: Vec<Call>) -> Vec<Call> {
    let reads_silver = |call: &&Call| call.method == "GET" && call.uri.contains("/silver/t/part-");
    let read_by_gold = calls.iter().rfind(reads_silver).unwrap().uri.clone();
    if !is_long() {
        calls.retain(|call| {
            is_deciding_commit(call) || (call.method == "GET" && call.uri == read_by_gold)
        });
    }
    calls
}

fn is_deciding_commit(call: &Call) -> bool {
    let is_commit = call.method == "PUT" && call.uri.contains("/_delta_log/");
    is_commit && (call.uri.contains("/silver/") || call.uri.contains("/audit/runs"))
}

/// 400 is final; after 500 the client tries again.
fn faults_for(call: &Call) -> &'static [Fault] {
    const REFUSED: Fault = Fault::Before(400, "Injected");
    if call.method == "GET" || call.method == "HEAD" {
        &[REFUSED]
    } else {
        &[REFUSED, Fault::After(400), Fault::After(500)]
    }
}

#[test]
fn five_racing_runs_neither_double_nor_lose_rows() {
    each_trial(|trial| {
        let rounds = if is_long() { 10 } else { 1 };
        for round in 0..rounds {
            trial.reset();

            let children: Vec<_> = (0..5).map(|_| trial.project.spawn("run", &[])).collect();
            let runs: Vec<Ran> = children.into_iter().map(Ran::of).collect();

            assert!(
                runs.iter().all(|ran| [0, 75].contains(&ran.code)),
                "{runs:#?}"
            );
            assert!(runs.iter().any(|ran| ran.code == 0), "{runs:#?}");
            assert_same_rows(&trial.state(), &trial.undisturbed, &format!("race {round}"));

            // The audit lists each loser, and no table counts as failed for it.
            let losers = runs.iter().filter(|ran| ran.code == 75).count();
            let listed = "select count(*) from audit.runs where status = 'lost_race'";
            assert_eq!(trial.project.lines(listed), losers.to_string());
            assert_eq!(trial.project.ok("status", &[]).times_said("lost_race"), 0);
        }
    });
}

#[test]
fn sigterm_ends_cleanly() {
    let project = Project::new(
        "gold: {g: {sql: 'select count(*) as n from generate_series(1, 900000000000) \
         where value % 7 = 0'}}",
    );
    let child = project.spawn("gold", &[]);
    while project.files_in("lake").is_empty() {
        std::thread::sleep(Duration::from_millis(20));
    }

    let kill = format!("kill -TERM {}", child.id());
    let sent = Command::new("sh").args(["-c", &kill]).status().unwrap();
    assert!(sent.success());

    Ran::of(child).exits(75).says(&["stopped by a signal"]);
    let files = project.files_in("lake");
    assert!(files.iter().all(|file| file.starts_with("audit/")));
    assert_eq!(
        project.lines("select table_name, status from audit.runs"),
        "gold.g,failed"
    );
}

#[test]
fn a_lost_rejects_table_is_rebuilt() {
    let trial = Trial::new(false, true);
    let rejects = trial.project.contents(&["silver.t_rejects"]);
    trial.project.remove("lake/silver/t_rejects");

    trial.project.ok("silver", &[]);

    assert_eq!(trial.project.contents(&["silver.t_rejects"]), rejects);
}
