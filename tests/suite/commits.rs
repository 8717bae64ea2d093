//! One suite of commit tests, on local disk and on S3: kills, storage faults and races.

use std::time::{Duration, Instant};

use rand::prelude::*;
use rand_chacha::ChaCha8Rng;

use crate::support::s3_server::{Call, Fault, S3Server};
use crate::support::*;

const PIPELINE: &str = "bronze: {t: {path: in}}
silver: {t: {from: bronze.t, columns: {id: int, n: int}, rules: [{name: positive, column: n, min: 0}, {name: once, column: id, unique: {keep: last}}]}}
gold: {g: {sql: select sum(n) as total from silver.t}}";

/// A project with news for its lake, which can be put back as it was.
struct Trial {
    project: Project,
    server: Option<S3Server>,
    undisturbed: Vec<String>,
    duration: Duration,
}

impl Trial {
    fn new(on_s3: bool, starts_full: bool) -> Trial {
        let (mut project, server) = (Project::new(PIPELINE), on_s3.then(S3Server::start));
        server.iter().for_each(|server| server.serve(&mut project));
        let write = |project: &Project, file: i32, shift: i32| {
            project.write(
                &format!("in/{file}.csv"),
                (0..20).fold("id,n\n".into(), |csv: String, row| {
                    csv + &format!("{},{}\n", file * 15 + row, row - shift)
                }),
            )
        };
        (0..2).for_each(|file| write(&project, file, 2));
        let mut trial = Trial {
            project,
            server,
            undisturbed: Vec::new(),
            duration: Duration::ZERO,
        };
        if starts_full {
            trial.project.ok("run", &[]);
        }
        copy_folder(&trial.lake(), &trial.project.path("before"));
        (1..3).for_each(|file| write(&trial.project, file, 3));
        trial
            .server
            .iter()
            .for_each(|server| server.misbehave(|_| None));
        let start = Instant::now();
        trial.project.ok("run", &[]);
        trial.duration = start.elapsed();
        trial.undisturbed = trial.state();
        trial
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

    /// Every row of every table, and of the audit but for failures and their mending, in one query.
    fn state(&self) -> Vec<String> {
        let parts = [
            "'bronze', id, n, _source_file, _source_row from bronze.t",
            "'kept', id, n, _source_file, _source_row from silver.t",
            "'rejected', id, _reason, _source_file, _source_row from silver.t_rejects",
            "'gold', total from gold.g",
            "'run', table_name, status, rows_read, rows_rejected, version_written, rejects_version from audit.runs where rows_read > 0",
            "'result', source_file, rule, rows_before, rows_rejected from audit.rule_results",
        ];
        let query = parts
            .map(|part| {
                format!(
                    "select concat_ws(' ', {}",
                    part.replace(" from ", ") as line from ")
                )
            })
            .join(" union all ");
        self.project
            .ok("sql", &[&format!("{query} order by 1"), "--format", "csv"])
            .out
            .lines()
            .map(String::from)
            .collect()
    }

    #[track_caller]
    fn rerun_mends(&self, what: &str) {
        self.server
            .iter()
            .for_each(|server| server.misbehave(|_| None));
        // A reader sees a whole version of the table or none: 0, 33 or 48 rows.
        let seen = self.project.run(
            "sql",
            &["select count(*) from silver.t", "--format", "json"],
        );
        assert!(
            seen.err.contains("does not exist yet")
                || [":33}", ":48}"]
                    .iter()
                    .any(|count| seen.out.contains(count)),
            "{what}: {seen:?}"
        );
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
    [(false, false), (false, true), (true, false), (true, true)]
        .into_iter()
        .for_each(|(on_s3, starts_full)| test(Trial::new(on_s3, starts_full)));
}

#[test]
fn a_rerun_mends_a_kill_at_any_moment() {
    each_trial(|mut trial| {
        let mut random = ChaCha8Rng::seed_from_u64(7);
        let mut kills_left = if is_long() { 25 } else { 2 };
        while kills_left > 0 {
            trial.reset();
            let (moment, mut child) = (
                trial.duration.mul_f64(random.random()),
                trial.project.spawn("run", &[]),
            );
            std::thread::sleep(moment);
            child.kill().unwrap();
            kills_left -= i32::from(Ran::of(child).code == -1);
            match kills_left % 2 {
                0 => trial.rerun_mends(&format!("killed after {moment:?}")),
                _ => {
                    trial.rerun_takes_in_changes(&format!("killed after {moment:?}, then changed"))
                }
            }
        }
    });
}

#[test]
fn a_rerun_mends_the_failure_of_any_storage_call() {
    for starts_full in [true, false]
        .into_iter()
        .take(if is_long() { 2 } else { 1 })
    {
        let trial = Trial::new(true, starts_full);
        let server = trial.server.as_ref().unwrap();
        trial.reset();
        server.misbehave(|_| None);
        trial.project.ok("run", &[]);
        let calls = server.calls();
        let is_commit = |uri: &str| {
            uri.contains("/_delta_log/")
                && (uri.contains("/silver/") || uri.contains("/audit/runs"))
        };
        let golds_read = calls
            .iter()
            .rfind(|call| call.method == "GET" && call.uri.contains("/silver/t/part-"))
            .unwrap();
        // The short form takes the calls that decide most. 400 is final; after 500 the client tries again.
        let decides = |call: &&Call| {
            (call.method == "PUT" && is_commit(&call.uri))
                || (call.method == "GET" && call.uri == golds_read.uri)
        };
        for call in calls.iter().filter(|call| is_long() || decides(call)) {
            let is_read = call.method == "GET" || call.method == "HEAD";
            for fault in [
                Fault::Before(400, "Injected"),
                Fault::After(400),
                Fault::After(500),
            ]
            .into_iter()
            .take(if is_read { 1 } else { 3 })
            {
                trial.reset();
                let number = call.number;
                server.misbehave(move |call| (call.number == number).then_some(fault));
                let (ran, what) = (
                    trial.project.run("run", &[]),
                    format!("{fault:?} on call {number}, {} {}", call.method, call.uri),
                );
                assert!([0, 75].contains(&ran.code), "{what}: {ran:?}");
                trial.rerun_mends(&what);
            }
        }
    }
}

#[test]
fn five_racing_runs_neither_double_nor_lose_rows() {
    each_trial(|trial| {
        for round in 0..if is_long() { 10 } else { 1 } {
            trial.reset();
            let runs: Vec<Ran> = [(); 5]
                .map(|()| trial.project.spawn("run", &[]))
                .into_iter()
                .map(Ran::of)
                .collect();
            assert!(
                runs.iter().all(|ran| [0, 75].contains(&ran.code))
                    && runs.iter().any(|ran| ran.code == 0),
                "{runs:#?}"
            );
            assert_same_rows(&trial.state(), &trial.undisturbed, &format!("race {round}"));
        }
    });
}

#[test]
fn sigterm_ends_cleanly() {
    let project = Project::new(
        "gold: {g: {sql: 'select count(*) as n from generate_series(1, 900000000000) where value % 7 = 0'}}",
    );
    let child = project.spawn("gold", &[]);
    while files_in(&project.path("lake")).is_empty() {
        std::thread::sleep(Duration::from_millis(20));
    }
    assert!(
        std::process::Command::new("sh")
            .args(["-c", &format!("kill -TERM {}", child.id())])
            .status()
            .unwrap()
            .success()
    );
    Ran::of(child).exits(75).says(&["stopped by a signal"]);
    assert!(
        files_in(&project.path("lake"))
            .iter()
            .all(|file| file.starts_with("audit/"))
    );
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
