//! A project in a temporary folder, and ways to run the programs on it and look at its lake.

pub mod s3_server;

use std::collections::BTreeMap;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};

pub use serde_json::{Value, json};

/// Nothing listens here, so a client that ignores its settings fails without leaving this machine.
const CLOSED_PORT: &str = "http://127.0.0.1:9";

pub fn repository() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR"))
}

/// The public files beside the checkout. Without them a test is skipped, loudly, or under CI fails.
pub fn shared() -> Option<PathBuf> {
    let folder = repository().parent().unwrap().join("shared");
    if folder.join("expected").is_dir() {
        return Some(folder);
    }
    assert!(
        std::env::var("CI").as_deref() != Ok("true"),
        "CI needs the public test data in {}",
        folder.display()
    );
    // Straight to stderr, as the test runner hides what a passing test prints.
    let line = format!(
        "SKIPPED {}: {} is absent\n",
        std::thread::current().name().unwrap(),
        folder.display()
    );
    std::io::stderr().write_all(line.as_bytes()).unwrap();
    None
}

/// The long form of the crash tests, as `tests/run.sh --long` runs it.
pub fn is_long() -> bool {
    std::env::var_os("MEDALLION_TEST_LONG").is_some()
}

pub fn program(name: &str) -> PathBuf {
    let built = Path::new(env!("CARGO_BIN_EXE_medallion")).parent().unwrap();
    std::env::var_os("MEDALLION_TEST_BIN")
        .map_or(built.into(), PathBuf::from)
        .join(name)
}

#[derive(Debug)]
pub struct Ran {
    pub code: i32,
    pub out: String,
    pub err: String,
}

impl Ran {
    pub fn of(child: Child) -> Ran {
        let output = child.wait_with_output().unwrap();
        let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).into_owned();
        Ran {
            code: output.status.code().unwrap_or(-1),
            out: text(&output.stdout),
            err: text(&output.stderr),
        }
    }

    #[track_caller]
    pub fn exits(self, code: i32) -> Ran {
        assert_eq!(self.code, code, "\n{}\n{}", self.out, self.err);
        self
    }

    #[track_caller]
    pub fn says(self, words: &[&str]) -> Ran {
        for word in words {
            assert!(
                self.out.contains(word) || self.err.contains(word),
                "no {word:?} in:\n{}\n{}",
                self.out,
                self.err
            );
        }
        self
    }

    /// One table's part of a `--json` summary.
    #[track_caller]
    pub fn table(&self, name: &str) -> Value {
        let summary: Value = serde_json::from_str(&self.out).unwrap();
        summary["tables"]
            .as_array()
            .unwrap()
            .iter()
            .find(|table| table["table"] == name)
            .unwrap_or_else(|| panic!("no {name} in {summary}"))
            .clone()
    }
}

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
        let env = [
            ("AWS_ACCESS_KEY_ID", "test-access-key"),
            ("AWS_SECRET_ACCESS_KEY", "test-secret-key"),
            ("AWS_REGION", "us-east-1"),
            ("AWS_ENDPOINT_URL", CLOSED_PORT),
            ("AWS_EC2_METADATA_DISABLED", "true"),
            ("AWS_EC2_METADATA_SERVICE_ENDPOINT", CLOSED_PORT),
            ("AWS_METADATA_ENDPOINT", CLOSED_PORT),
            ("MEDALLION_LAKE", "lake"),
            ("MEDALLION_THREADS", "2"),
        ];
        let mut project = Project {
            folder: tempfile::tempdir().unwrap(),
            pipeline: pipeline.as_ref().display().to_string(),
            env: BTreeMap::new(),
        };
        env.into_iter()
            .for_each(|(name, value)| project.set(name, value));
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
        std::fs::read_to_string(self.path(relative)).unwrap()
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
        command
            .args((!is_own_program).then_some(job))
            .arg(&self.pipeline)
            .args(arguments)
            .spawn()
            .unwrap()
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
        Ran::of(
            self.command(program("medallion"))
                .args(arguments)
                .spawn()
                .unwrap(),
        )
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
        self.ok("sql", &[query, "--format", "csv"])
            .out
            .lines()
            .skip(1)
            .collect::<Vec<_>>()
            .join(" | ")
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
        let logs = files_in(&self.path("lake"))
            .into_iter()
            .filter(|path| path.ends_with(".json") && !path.starts_with("audit"));
        logs.filter_map(|path| Some(path.split_once("/_delta_log/")?.0.to_string()))
            .fold(BTreeMap::new(), |mut counts, table| {
                *counts.entry(table).or_default() += 1;
                counts
            })
    }

    /// Runs a script of `tests/peers`, which asks another implementation, and gives the JSON that it prints.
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
        serde_json::from_str(&Ran::of(command.spawn().unwrap()).exits(0).out).unwrap()
    }
}

/// Every file beneath a folder, relative to it, in order.
pub fn files_in(folder: &Path) -> Vec<String> {
    let mut found = Vec::new();
    for entry in std::fs::read_dir(folder).into_iter().flatten().flatten() {
        let name = entry.file_name().into_string().unwrap();
        match entry.path().is_dir() {
            true => found.extend(
                files_in(&entry.path())
                    .into_iter()
                    .map(|inner| format!("{name}/{inner}")),
            ),
            false => found.push(name),
        }
    }
    found.sort();
    found
}

pub fn copy_folder(from: &Path, to: &Path) {
    for file in files_in(from) {
        std::fs::create_dir_all(to.join(&file).parent().unwrap()).unwrap();
        std::fs::write(to.join(&file), std::fs::read(from.join(&file)).unwrap()).unwrap();
    }
}

pub fn read_json(path: &Path) -> Value {
    serde_json::from_str(&std::fs::read_to_string(path).unwrap()).unwrap()
}

#[track_caller]
pub fn assert_close(actual: &Value, expected: &Value, tolerance: f64) {
    let (actual, expected) = (actual.as_f64().unwrap(), expected.as_f64().unwrap());
    assert!(
        (actual - expected).abs() <= tolerance * expected.abs().max(1e-300),
        "{actual} is not {expected}"
    );
}

#[track_caller]
pub fn assert_same_rows(actual: &[String], expected: &[String], what: &str) {
    assert!(!expected.is_empty(), "{what}: there are no rows to compare");
    let difference = actual
        .iter()
        .zip(expected)
        .find(|(actual, expected)| actual != expected);
    assert!(
        difference.is_none() && actual.len() == expected.len(),
        "{what}: {} rows, not {}; first difference {difference:#?}",
        actual.len(),
        expected.len()
    );
}
