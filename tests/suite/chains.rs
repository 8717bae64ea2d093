//! Silver tables that are written in one pass must end as if each had run alone.

use std::process::Command;
use std::sync::mpsc;

use rand::prelude::*;
use rand_chacha::ChaCha8Rng;

use crate::support::s3_server::{Fault, S3Server};
use crate::support::*;

const PIPELINE: &str = "\
bronze:
  codes: {path: codes.csv}
  t: {path: in}
silver:
  a:
    from: bronze.t
    columns: {id: int, n: int, code: string}
    rules:
      - {name: positive, column: n, min: 0}
      - {name: small, column: n, max: 50, action: warn}
  b:
    from: silver.a
    partition_by: [word]
    where: id % 7 > 0
    columns:
      word: {lookup: bronze.codes.word, match: {code: code}}
      share: {sql: 100 / n}
    rules: [{name: known, column: word, not_null: true, max_rejected: 40%}]
  c:
    from: silver.b
    unpivot: {columns: [n, share], name: measure, value: amount}
    rules: [{name: modest, column: amount, max: 90}]
  d:
    from: silver.a
    rules: [{name: even, sql: n % 2 = 0}]";

const TABLES: [&str; 4] = ["silver.a", "silver.b", "silver.c", "silver.d"];

const ACCOUNTS: &str = "
    select table_name, status, rows_read, rows_written, rows_rejected, rows_filtered
    from audit.runs where job = 'silver' and rows_read > 0 order by 1, 2, 3";

/// `unknown` is the share of codes that the lookup lacks.
fn write_file(project: &Project, file: u64, unknown: f64) {
    let mut random = ChaCha8Rng::seed_from_u64(file);
    let mut csv = "id,n,code\n".to_string();
    for row in 0..300 {
        let n = random.random_range(-3..100);
        let known = *["x", "y"].choose(&mut random).unwrap();
        let code = if random.random_bool(unknown) {
            "z"
        } else {
            known
        };
        csv += &format!("{},{n},{code}\n", file * 1000 + row);
    }
    project.write(&format!("in/{file}.csv"), csv);
}

/// Two projects with the same files. One builds its tables together, and the other one by one.
struct Twins {
    together: Project,
    apart: Project,
}

impl Twins {
    fn new() -> Twins {
        let mut twins = Twins {
            together: Project::new(PIPELINE),
            apart: Project::new(PIPELINE),
        };
        twins.together.set("MEDALLION_LOG", "medallion=debug");
        twins.each(|project| {
            project.write("codes.csv", "code,word\nx,ex\ny,why\n");
            write_file(project, 1, 0.1);
            write_file(project, 2, 0.1);
        });
        twins
    }

    fn each(&self, act: impl Fn(&Project)) {
        act(&self.together);
        act(&self.apart);
    }

    /// Gives how the run of all the tables together ended.
    fn run(&self) -> Ran {
        self.each(|project| {
            project.ok("bronze", &[]);
        });
        for table in TABLES {
            self.apart.run("silver", &["--table", table]);
        }
        self.together.run("silver", &[])
    }

    #[track_caller]
    fn assert_same(&self, what: &str) {
        assert_same_rows(&visible(&self.together), &visible(&self.apart), what);
        assert_eq!(self.together.lines(ACCOUNTS), self.apart.lines(ACCOUNTS));
    }

    #[track_caller]
    fn assert_same_files(&self) {
        assert_eq!(
            folders_of_files(&self.together),
            folders_of_files(&self.apart)
        );
    }
}

/// The rows of each table, its rejects and its evidence, or that there are none.
fn visible(project: &Project) -> Vec<String> {
    let mut rows = Vec::new();
    for table in TABLES {
        for suffix in ["", "_rejects", "_blocked"] {
            let name = format!("{table}{suffix}");
            let ran = project.run(
                "sql",
                &[&format!("select * from {name}"), "--format", "json"],
            );
            rows.push(format!("{name} exits {}", ran.code));
            for line in ran.out.lines() {
                let mut row: serde_json::Value = serde_json::from_str(line).unwrap();
                row.as_object_mut().unwrap().shift_remove("_run_id");
                rows.push(format!("{name} {row}"));
            }
        }
    }
    rows.sort();
    rows
}

/// One for each file under `silver`, whether or not a log lists it.
fn folders_of_files(project: &Project) -> Vec<String> {
    let files = project.files_in("lake/silver");
    let folder = |file: &String| file.rsplit_once('/').unwrap().0.to_string();
    let mut folders: Vec<String> = files.iter().map(folder).collect();
    folders.sort();
    folders
}

fn followers(ran: &Ran) -> Vec<&'static str> {
    let followed = |table: &&str| {
        ran.err
            .contains(&format!("{table}: its rows were written along"))
    };
    TABLES.into_iter().filter(followed).collect()
}

#[test]
fn a_chain_gives_what_its_tables_give_alone() {
    let twins = Twins::new();
    assert_eq!(followers(&twins.run().exits(0)), TABLES[1..]);
    twins.assert_same("the first run");
    twins.assert_same_files();

    // The middle table has more to redo than the rows that it is handed.
    twins.each(|project| {
        write_file(project, 3, 0.1);
        project.edit("p.yaml", "100 / n", "200 / n");
    });
    assert_eq!(followers(&twins.run().exits(0)), TABLES[1..]);
    twins.assert_same("a new file and new settings");
    twins.together.ok("status", &[]);
}

#[test]
fn a_gate_in_the_middle_of_a_chain_leaves_what_it_leaves_alone() {
    let twins = Twins::new();
    twins.run().exits(0);

    twins.each(|project| write_file(project, 3, 0.9));
    let ran = twins.run().exits(3).says(&["silver.b is blocked"]);

    assert_eq!(followers(&ran), ["silver.b", "silver.d"]);
    twins.assert_same("blocked");
    twins.assert_same_files();

    twins.each(|project| write_file(project, 3, 0.1));
    twins.run().exits(0);
    twins.assert_same("mended");
}

#[test]
fn a_failure_in_the_middle_of_a_chain_spares_the_tables_above_and_beside() {
    let twins = Twins::new();
    twins.each(|project| project.write("codes.csv", "code,word\nx,ex\nx,why\n"));

    let ran = twins.run().exits(2).says(&["silver.b", "ambiguous"]);

    assert_eq!(followers(&ran), ["silver.d"]);
    assert!(twins.together.versions().contains_key("silver/a"));
    twins.assert_same("failed");
    twins.assert_same_files();
}

/// Kills `silver` when it is about to make the commit that decides `silver.b`.
fn kill_at_second_table(project: &Project, server: &S3Server, arguments: &[&str]) {
    let (sender, receiver) = mpsc::channel::<u32>();
    server.misbehave(move |call| {
        let is_due = call.method == "PUT" && call.uri.contains("/silver/b/_delta_log/");
        is_due.then(|| {
            let kill = format!("kill -KILL {}", receiver.recv().unwrap());
            Command::new("sh").args(["-c", &kill]).status().unwrap();
            Fault::Before(400, "Injected")
        })
    });
    let child = project.spawn("silver", arguments);
    sender.send(child.id()).unwrap();
    Ran::of(child).exits(-1);
}

#[test]
fn a_kill_in_the_middle_of_a_chain_leaves_what_it_leaves_alone() {
    let mut twins = Twins::new();
    let servers = [S3Server::start(), S3Server::start()];
    servers[0].serve(&mut twins.together);
    servers[1].serve(&mut twins.apart);
    twins.run().exits(0);
    twins.each(|project| {
        write_file(project, 3, 0.1);
        project.ok("bronze", &[]);
    });

    kill_at_second_table(&twins.together, &servers[0], &[]);
    twins.apart.ok("silver", &["--table", "silver.a"]);
    kill_at_second_table(&twins.apart, &servers[1], &["--table", "silver.b"]);

    let wrote_last_table = |server: &S3Server| {
        let mut calls = server.calls().into_iter();
        calls.any(|call| call.method == "PUT" && call.uri.contains("/silver/c/part-"))
    };
    assert_eq!(servers.each_ref().map(wrote_last_table), [true, false]);
    assert_same_rows(&visible(&twins.together), &visible(&twins.apart), "killed");

    for server in &servers {
        server.behave();
    }
    twins.run().exits(0);
    twins.assert_same("the rerun");
    twins.together.ok("status", &[]);
}
