//! A project in a temporary folder, and ways to run the programs on it and look at its lake.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};

use serde_json::Value;

use super::environment::{program, repository};
use super::files::{files_in, read_text};
use super::ran::Ran;

/// Nothing listens here, so a client that ignores its settings fails without leaving this machine.
pub const CLOSED_PORT: &str = "http://127.0.0.1:9";

const ENVIRONMENT: [(&str, &str); 10] = [
    ("AWS_ACCESS_KEY_ID", "test-access-key"),
    ("AWS_SECRET_ACCESS_KEY", "test-secret-key"),
    ("AWS_REGION", "us-east-1"),
    ("AWS_ENDPOINT_URL", CLOSED_PORT),
    ("AWS_EC2_METADATA_DISABLED", "true"),
    ("AWS_EC2_METADATA_SERVICE_ENDPOINT", CLOSED_PORT),
    ("AWS_METADATA_ENDPOINT", CLOSED_PORT),
    ("MEDALLION_LAKE", "lake"),
    ("MEDALLION_S3_RETRY", "2s"),
    ("MEDALLION_THREADS", "2"),
];

pub struct Project {
    folder: tempfile::TempDir,
    pub pipeline: String,
    pub env: BTreeMap<String, String>,
}

impl Project {
    pub fn new(pipeline: &str) -> Project {
        let project = Project::using("p.yaml");
        project.write("p.yaml", pipeline);
        project
    }

    /// A pipeline file that is somewhere else. Its lake is still in the project's folder.
    pub fn using(pipeline: impl AsRef<Path>) -> Project {
        let mut project = Project {
            folder: tempfile::tempdir().unwrap(),
            pipeline: pipeline.as_ref().display().to_string(),
            env: BTreeMap::new(),
        };
        for (name, value) in ENVIRONMENT {
            project.set(name, value);
        }
        project.set("HOME", project.path("").display());
        project
    }

    pub fn set(&mut self, name: &str, value: impl ToString) {
        self.env.insert(name.into(), value.to_string());
    }

    pub fn path(&self, relative: &str) -> PathBuf {
        self.folder.path().join(relative)
    }

    pub fn write(&self, relative: &str, content: impl AsRef<[u8]>) {
        std::fs::create_dir_all(self.path(relative).parent().unwrap()).unwrap();
        std::fs::write(self.path(relative), content).unwrap();
    }

    pub fn read(&self, relative: &str) -> String {
        read_text(&self.path(relative))
    }

    pub fn files_in(&self, relative: &str) -> Vec<String> {
        files_in(&self.path(relative))
    }

    /// The runs that have published a bronze table, oldest first.
    pub fn loads(&self) -> Vec<String> {
        let runs = self.rows(
            "select run_id from audit.runs where table_name like 'bronze.%' and status = 'published'
             group by 1 order by min(finished_at)",
        );
        runs.iter()
            .map(|run| run["run_id"].as_str().unwrap().into())
            .collect()
    }

    pub fn remove(&self, relative: &str) {
        std::fs::remove_file(self.path(relative))
            .or_else(|_| std::fs::remove_dir_all(self.path(relative)))
            .unwrap();
    }

    #[track_caller]
    pub fn edit(&self, relative: &str, from: &str, to: &str) {
        assert!(self.read(relative).contains(from));
        self.write(relative, self.read(relative).replace(from, to));
    }

    pub fn command(&self, path: impl AsRef<Path>) -> Command {
        let mut command = Command::new(path.as_ref());
        command
            .env_clear()
            .envs(&self.env)
            .current_dir(self.path(""))
            .stdin(Stdio::null())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped());
        command
    }

    /// `job` is `bronze`, `silver`, `gold` or a command of `medallion`. The pipeline comes first.
    pub fn spawn(&self, job: &str, arguments: &[&str]) -> Child {
        let is_own_program = ["bronze", "silver", "gold"].contains(&job);
        let mut command = self.command(program(if is_own_program { job } else { "medallion" }));
        if !is_own_program {
            command.arg(job);
        }
        command.arg(&self.pipeline).args(arguments).spawn().unwrap()
    }

    pub fn run(&self, job: &str, arguments: &[&str]) -> Ran {
        Ran::of(self.spawn(job, arguments))
    }

    #[track_caller]
    pub fn ok(&self, job: &str, arguments: &[&str]) -> Ran {
        self.run(job, arguments).exits(0)
    }

    /// `medallion` with no pipeline.
    pub fn medallion(&self, arguments: &[&str]) -> Ran {
        let mut command = self.command(program("medallion"));
        Ran::of(command.args(arguments).spawn().unwrap())
    }

    pub fn shell(&self, script: &str) -> Ran {
        let mut command = self.command("/bin/sh");
        command.env("MEDALLION", program("medallion"));
        Ran::of(command.args(["-ec", script]).spawn().unwrap())
    }

    /// Writes a demo's settings and data into the project's folder.
    #[track_caller]
    pub fn write_demo(&self, arguments: &[&str]) {
        let demo = ["demo", "--sample-only", "--dir", "."];
        self.medallion(&[&demo, arguments].concat()).exits(0);
    }

    /// A query's rows, with the header.
    #[track_caller]
    pub fn csv(&self, query: &str) -> String {
        self.ok("sql", &[query, "--format", "csv"]).out
    }

    #[track_caller]
    pub fn rows(&self, query: &str) -> Vec<Value> {
        self.ok("sql", &[query, "--format", "json"])
            .out
            .lines()
            .map(|line| serde_json::from_str(line).unwrap())
            .collect()
    }

    /// A query's rows as CSV lines, without the header, joined by ` | `.
    #[track_caller]
    pub fn lines(&self, query: &str) -> String {
        let csv = self.csv(query);
        csv.lines().skip(1).collect::<Vec<_>>().join(" | ")
    }

    /// All that promise 3 covers of these tables: their rows in any order, less run ids.
    #[track_caller]
    pub fn contents(&self, tables: &[&str]) -> Vec<String> {
        self.spelled_contents(tables, |double| double.into())
    }

    /// For tables whose doubles are sums that a stage adds up in any order.
    #[track_caller]
    pub fn rounded_contents(&self, tables: &[&str]) -> Vec<String> {
        // The offset keeps round numbers from lying on a boundary of the rounding.
        self.spelled_contents(tables, |double| {
            format!("{:.7e}", double + 1.234_567_891e-5).into()
        })
    }

    #[track_caller]
    fn spelled_contents(&self, tables: &[&str], spell: fn(f64) -> Value) -> Vec<String> {
        let mut all = Vec::new();
        for table in tables {
            for mut row in self.rows(&format!("select * from {table}")) {
                let cells = row.as_object_mut().unwrap();
                cells.shift_remove("_run_id");
                for value in cells.values_mut().filter(|value| value.is_f64()) {
                    *value = spell(value.as_f64().unwrap());
                }
                all.push(format!("{table} {row}"));
            }
        }
        all.sort();
        all
    }

    /// The number of commits of each local data table.
    pub fn versions(&self) -> BTreeMap<String, usize> {
        let mut commits = BTreeMap::new();
        for path in self.files_in("lake") {
            if let Some((table, entry)) = path.split_once("/_delta_log/")
                && entry.ends_with(".json")
                && !table.starts_with("audit")
            {
                *commits.entry(table.to_string()).or_default() += 1;
            }
        }
        commits
    }

    /// Runs a script of `tests/peers`, which asks another implementation, and gives the JSON that
    /// it prints.
    #[track_caller]
    pub fn peer(&self, script: &str, arguments: &[&str]) -> Value {
        let python = std::env::var_os("MEDALLION_TEST_PYTHON")
            .expect("run the tests with tests/run.sh, which installs the other Delta readers");
        let mut command = self.command(python);
        command
            .arg("-B")
            .arg(repository().join("tests/peers").join(script))
            .args(arguments)
            .env("MEDALLION", program("medallion"))
            .env("PIPELINE", &self.pipeline);

        let ran = Ran::of(command.spawn().unwrap()).exits(0);
        serde_json::from_str(&ran.out).unwrap()
    }
}
