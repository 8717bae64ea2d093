//! Erasures and rollbacks on S3, cut off at any storage call.

use crate::support::s3_server::{Fault, S3Server};
use crate::support::*;

const PIPELINE: &str = "\
bronze:
  t: {path: in}
silver:
  t:
    from: bronze.t
    columns: {n: int}
    rules: [{name: positive, column: n, min: 0}]
gold:
  sums:
    sql: select who, sum(n) as total from silver.t group by 1
    rules: [{name: several, row_count: {min: 3}}]
    export: true";

const ERASED: &str = "zoe.secret@example.org";
const ERASE: [&str; 6] = ["--table", "bronze.t", "--column", "who", "--value", ERASED];

/// Two loads, of which the second replaces the first.
fn lake_on(server: &S3Server) -> Project {
    let mut project = Project::new(PIPELINE);
    server.serve(&mut project);
    project.write(
        "in/a.csv",
        format!("who,n\nann,1\n{ERASED},2\n{ERASED},-3\n"),
    );
    project.ok("run", &["--force"]);
    project.write("in/a.csv", format!("who,n\nann,10\nbob,20\n{ERASED},30\n"));
    project.ok("run", &[]);
    project
}

/// Cuts the command off at some of its calls, runs it again, and lets `check` look at the lake.
fn cut_off_and_rerun(
    command: &str,
    arguments: impl Fn(&Project) -> Vec<String>,
    check: impl Fn(&Project, &S3Server),
) {
    let server = S3Server::start();
    let project = lake_on(&server);
    let arguments = arguments(&project);
    let arguments: Vec<&str> = arguments.iter().map(String::as_str).collect();
    let lake = server.bucket().join("lake");
    copy_folder(&lake, &project.path("before"));

    server.behave();
    project.ok(command, &arguments);
    let calls = server.calls().len();
    check(&project, &server);

    let stride = if is_long() { 1 } else { calls / 6 };
    for allowed in (stride..calls).step_by(stride) {
        println!("cut off after {allowed} of {calls} calls");
        std::fs::remove_dir_all(&lake).unwrap();
        copy_folder(&project.path("before"), &lake);

        server.misbehave(move |call| {
            (call.number >= allowed).then_some(Fault::Before(403, "AccessDenied"))
        });
        project.run(command, &arguments);
        server.behave();
        project.ok(command, &arguments);
        check(&project, &server);
    }
}

#[test]
fn an_erasure_that_is_cut_off_finishes_on_a_rerun() {
    cut_off_and_rerun(
        "erase",
        |_| ERASE.map(String::from).into(),
        |project, server| {
            assert_eq!(files_holding(&server.bucket(), ERASED), [""; 0]);
            assert_eq!(
                project.lines("select * from gold.sums order by 1"),
                "ann,10 | bob,20"
            );
            project.ok("status", &[]);
            project.ok("run", &["--full-refresh"]);
            assert_eq!(files_holding(&server.bucket(), ERASED), [""; 0]);
        },
    );
}

#[test]
fn a_rollback_that_is_cut_off_finishes_on_a_rerun() {
    cut_off_and_rerun(
        "rollback",
        |project| vec!["--run".into(), project.loads().remove(1)],
        |project, _| {
            assert_eq!(
                project.lines("select total from gold.sums order by 1"),
                "1 | 2"
            );
            assert_eq!(project.lines("select n from silver.t_rejects"), "-3");
            project.ok("status", &[]);
            project.ok("run", &[]).says(&["bronze.t: nothing new"]);
        },
    );
}
