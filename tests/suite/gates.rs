//! Gates, table checks, dry runs and incremental work.

use crate::support::*;

const PIPELINE: &str = "\
bronze: {t: {path: in}}
silver:
  t: {from: bronze.t, columns: {n: int, day: date}, rules: rules.yaml}
  next: {from: silver.t, columns: {twice: {sql: n * 2}}}
  apart: {from: bronze.t}
gold: {total: {sql: select sum(twice) as total from silver.next}}";

fn project(rules: &str) -> Project {
    let project = Project::new(PIPELINE);
    project.write("rules.yaml", rules);
    write(&project, "1", &[1, 2, 3, 4, -5]);
    project
}

fn write(project: &Project, name: &str, values: &[i32]) {
    let mut csv = "n,day\n".to_string();
    for value in values {
        csv += &format!("{value},2020-01-{:02}\n", value.abs());
    }
    project.write(&format!("in/{name}.csv"), csv);
}

#[test]
fn a_gate_acts_per_file_before_publishing_until_someone_acts() {
    let project = project("max_rejected: 20%\nrules: [{name: positive, column: n, min: 0}]");
    project.ok("run", &[]);

    // Together these are within the gate; the second alone is not.
    write(&project, "2", &[1; 20]);
    write(&project, "3", &[1, -2]);
    let blocked = project.run("run", &["--json"]).exits(3);
    let statuses = ["silver.t", "silver.next", "silver.apart", "gold.total"]
        .map(|table| blocked.table(table)["status"].clone());
    assert_eq!(statuses, ["blocked", "waiting", "published", "waiting"]);
    let gate = &blocked.table("silver.t")["gates_tripped"][0];
    assert_eq!(gate["source_file"], "in/3.csv");

    let versions = project.versions();
    assert_eq!(versions["silver/t"], 1);
    assert_eq!(versions["silver/t_rejects"], 1);
    assert_eq!(project.lines("select n from silver.t_blocked"), "-2");

    for job in ["run", "silver", "gold"] {
        project.run(job, &[]).exits(3).says(&["silver.t"]);
    }
    assert_eq!(project.versions(), versions);

    project
        .ok("rejects", &["t"])
        .says(&["blocked run", "in/3.csv"]);
    project
        .ok("status", &[])
        .says(&["silver.t is blocked by positive in in/3.csv", "pending"]);
    project.ok("report", &[]);
    let report = project.read("lake/exports/report.html");
    assert!(
        report.find("silver.t is blocked").unwrap() < report.find("Tables and lineage").unwrap()
    );

    project.ok("run", &["--force"]);
    assert_eq!(
        project.lines("select total, (select count(*) from silver.t_blocked) from gold.total"),
        "62,0"
    );

    project.ok("run", &["--full-refresh"]);
    write(&project, "3", &[1, -3]);
    project.run("run", &[]).exits(3);
    project.ok("run", &["--forget", "in/3.csv"]);

    let blocked_run = project.lines("select min(run_id) from audit.runs where status = 'blocked'");
    project
        .ok("rejects", &["t", "--run", &blocked_run, "--format", "csv"])
        .says(&["n -2 is not at least 0"]);
    let results = format!(
        "select source_file, position, rule, rows_before, rows_rejected, published
         from audit.rule_results where run_id = '{blocked_run}' and rule = 'positive' order by 1"
    );
    assert_eq!(
        project.lines(&results),
        "in/2.csv,1,positive,20,0,false | in/3.csv,1,positive,2,1,false"
    );
}

#[test]
fn each_kind_of_gate_trips_just_past_its_limit() {
    const PASSES: i32 = 0;
    const BLOCKS: i32 = 3;
    let cases = [
        (
            PASSES,
            "rules: [{name: r, column: n, min: 2, max_rejected: 2}]",
        ),
        (
            BLOCKS,
            "rules: [{name: r, column: n, min: 3, max_rejected: 2}]",
        ),
        (
            BLOCKS,
            "rules: [{name: r, column: n, min: 0, action: fail}]",
        ),
        (
            BLOCKS,
            "max_rejected_total: 39%\n\
             rules: [{name: r, column: n, min: 0}, {name: s, column: n, max: 3}]",
        ),
        (
            PASSES,
            "max_rejected_total: 40%\n\
             rules: [{name: r, column: n, min: 0}, {name: s, column: n, max: 3}]",
        ),
        (BLOCKS, "rules: [{name: r, column: n, min: 9}]"),
        (
            PASSES,
            "rules: [{name: r, column: n, min: 9, max_rejected: 100%}]",
        ),
        (
            PASSES,
            "max_rejected: 0\nrules: [{name: r, column: n, min: 9, action: warn}]",
        ),
        (
            PASSES,
            "rules: [{name: r, row_count: [5, 5]}, {name: s, column: day, no_gaps: day}, \
             {name: t, aggregate: {sql: avg(n), min: 1, max: 1}}]",
        ),
        (BLOCKS, "rules: [{name: r, row_count: {min: 6}}]"),
        (
            BLOCKS,
            "rules: [{name: r, column: day, no_gaps: day, where: n <> 3}]",
        ),
        (
            BLOCKS,
            "rules: [{name: r, aggregate: {sql: min(n), min: 0, by: day}}]",
        ),
    ];
    for (code, rules) in cases {
        let project = project(rules);

        let ran = project.run("run", &["--table", "t"]);

        let is_published = project.path("lake/silver/t").exists();
        assert_eq!(ran.code, code, "{rules}\n{}", ran.err);
        assert_eq!(is_published, code == PASSES, "{rules}\n{}", ran.err);
    }
}

/// A project whose first run came before its one row, stamped `at`, was an hour old. Waits until
/// it is.
fn aged_past_an_hour(pipeline: &str) -> Project {
    // A machine that is too slow for one margin gets a wider one.
    for seconds in [3, 10, 30, 90] {
        let project = Project::new(pipeline);
        let deadline = chrono::Utc::now() + chrono::TimeDelta::seconds(seconds);
        let at = deadline - chrono::TimeDelta::hours(1);
        project.write("in.csv", format!("at,b\n{},1\n", at.to_rfc3339()));

        let first = project.run("run", &[]);
        if let Ok(left) = (deadline - chrono::Utc::now()).to_std() {
            first.exits(0);
            std::thread::sleep(left);
            return project;
        }
    }
    panic!("no run finished in time");
}

#[test]
fn checks_that_read_the_clock_run_when_nothing_is_new() {
    let project = aged_past_an_hour(
        "bronze: {t: {path: in.csv}}
silver:
  t:
    from: bronze.t
    columns: {at: timestamp}
    rules:
      - {name: fresh, column: at, freshness: 1h}
      - {name: alive, row_count: {min: 1}, where: at > now() - interval '1 hour'}",
    );

    project
        .run("run", &[])
        .exits(3)
        .says(&["fresh: the latest at is", "alive: the row count is 0"]);
    assert_eq!(project.versions()["silver/t"], 1);

    project.ok("run", &["--force"]);
    project
        .ok("run", &[])
        .says(&["an earlier --force accepted this"]);
}

#[test]
fn tables_that_read_the_clock_are_redone_and_committed_only_if_they_differ() {
    let project = aged_past_an_hour(
        "bronze: {t: {path: in.csv}}
silver:
  t: {from: bronze.t, columns: {at: timestamp}}
  aged: {from: silver.t, columns: {is_old: {sql: at < now() - interval '1 hour'}}}
gold: {recent: {sql: select count(*) as n from silver.t where at > now() - interval '1 hour'}}",
    );
    let query = "select is_old, n from silver.aged, gold.recent";
    assert_eq!(project.lines(query), "false,1");

    project.ok("run", &[]);
    assert_eq!(project.lines(query), "true,0");

    let files = project.files_in("lake");
    assert_eq!(project.ok("run", &[]).times_said("nothing new"), 4);
    assert_eq!(project.files_in("lake"), files);
}

#[test]
fn gold_rules_gate_or_warn() {
    let project = project("rules: []");
    let rules = "rules: [\
        {name: steady, change: {sql: sum(total), max: 25%}, action: warn}, \
        {name: small, column: total, max: 100}, \
        {name: once, column: total, unique: true}]";
    project.edit("p.yaml", "silver.next}", &format!("silver.next, {rules}}}"));
    project.ok("run", &[]);

    write(&project, "2", &[1]);
    assert_eq!(project.ok("run", &[]).err, "");

    write(&project, "3", &[2]);
    project
        .ok("run", &[])
        .says(&["steady: sum(total) moved from 12 to 16"]);

    write(&project, "4", &[30, 30]);
    project.run("run", &[]).exits(3).says(&["small"]);
    assert_eq!(
        project.lines(
            "select total from gold.total union all select total from gold.total_blocked order by 1"
        ),
        "16 | 136"
    );
}

#[test]
fn a_dry_run_says_what_a_rule_edit_would_change() {
    let project = project("include: base.yaml\nrules: [{name: small, column: n, max: 9}]");
    project.write("base.yaml", "rules: [{name: positive, column: n, min: 0}]");
    project.ok("run", &[]);

    project.edit("base.yaml", "min: 0", "min: -9");
    project.edit("rules.yaml", "max: 9", "max: 2");
    let files = project.files_in("lake");

    project.ok("silver", &["--dry-run"]).says(&[
        "recovered: in/1.csv row 5: n -5 is not at least 0",
        "newly rejected: in/1.csv row 3",
    ]);

    let dry_run = project.ok("run", &["--dry-run", "--json"]);
    let changes: Vec<Value> = items(&dry_run.table("silver.t")["changes"])
        .iter()
        .map(|rule| json!([rule["rule"], rule["newly_rejected"], rule["recovered"]]))
        .collect();
    assert_eq!(changes, [json!(["small", 2, 0]), json!(["positive", 0, 1])]);
    assert_eq!(dry_run.table("silver.next")["rows_written"], 3);
    assert_eq!(project.files_in("lake"), files);

    project.ok("silver", &[]);
    assert_eq!(
        project.lines("select n from silver.next order by 1"),
        "-5 | 1 | 2"
    );
}

#[test]
fn only_new_files_go_down_the_chain() {
    let project = project("rules: [{name: once, column: n, unique: true}]");
    project.ok("run", &[]);

    write(&project, "2", &[4, 6]);
    let ran = project.ok("run", &["--json"]);
    assert_eq!(
        ["bronze.t", "silver.t", "silver.next"].map(|table| ran.table(table)["rows_read"].clone()),
        [2, 2, 1]
    );

    // This file sorts first, so it takes a value from in/1.csv, which must be redone.
    // in/2.csv need not.
    write(&project, "0", &[1]);
    assert_eq!(
        project.ok("run", &["--json"]).table("silver.t")["source_files"],
        2
    );

    // With nothing new, no data file is read.
    for file in project.files_in("lake") {
        if file.contains("/part-") {
            project.remove(&format!("lake/{file}"));
        }
    }
    assert_eq!(project.ok("run", &[]).times_said("nothing new"), 5);
}
