//! The commands around the jobs.

use crate::support::*;

fn orders() -> Project {
    let project = Project::new(
        "bronze: {t: {path: in}}\nsilver: {t: {from: bronze.t, other_columns: infer, rules: [{name: low, column: n, min: 1}, {name: kind, column: kind, not_in: c}]}}\ngold: {g: {sql: select count(*) as n from silver.t}}",
    );
    for file in 0..3 {
        let row = |row: usize| {
            format!(
                "{},{},{},2024-01-{:02} 10:00,${{x}} \"{row}\n",
                file * 30 + row,
                row % 10,
                ["a", "b'", "c"][row % 3],
                row + 1
            )
        };
        project.write(
            &format!("in/{file}.csv"),
            (0..30).fold("order_id,n,kind,at,note\n".into(), |csv: String, index| {
                csv + &row(index)
            }),
        );
        project.ok("run", &[]);
    }
    project
}

#[test]
fn rejects_counts_lists_and_travels_in_time() {
    let project = orders();
    let counts = project
        .ok("rejects", &[])
        .out
        .split_whitespace()
        .collect::<Vec<_>>()
        .join(" ");
    assert!(
        [
            "36 rejected rows",
            "kind 27 30",
            "low 9 9",
            "in/2.csv 12",
            "low + kind 3"
        ]
        .iter()
        .all(|line| counts.contains(line)),
        "{counts}"
    );
    let listed = |arguments: &[&str]| {
        project
            .ok("rejects", &[arguments, &["--format", "json"]].concat())
            .out
            .lines()
            .count()
    };
    let first_run = project.lines("select min(run_id) from audit.runs");
    assert_eq!(
        [
            listed(&["--rule", "low"]),
            listed(&["t", "--rule", "low", "--source-file", "in/1.csv"]),
            listed(&["--run", &first_run])
        ],
        [9, 3, 12]
    );
    project
        .run("rejects", &["--rule", "lwo"])
        .exits(2)
        .says(&["did you mean `low`"]);
}

#[test]
fn status_recounts_and_notices_a_missing_row() {
    let project = orders();
    assert!(!project.ok("status", &[]).out.contains("pending"));
    project.peer(
        "delta_tool.py",
        &["delete", "lake/silver/t", "order_id = 31"],
    );
    let ran = project.run("status", &[]).exits(3);
    assert!(
        ran.out
            .lines()
            .filter(|line| line.contains("MISMATCH"))
            .map(|line| line.contains("in/1.csv"))
            .eq([true]),
        "{}",
        ran.out
    );
    project.ok("silver", &["--full-refresh"]);
    project.ok("status", &[]);
}

#[test]
fn profiled_rules_run_as_they_are() {
    let project = orders();
    for table in ["bronze.t", "silver.t"] {
        project.write(
            "proposed.yaml",
            project
                .ok("profile", &[table])
                .says(&["unique: true", "\"b'\""])
                .out,
        );
        project.write(
            "q.yaml",
            format!(
                "name: p\n{}\n",
                project.read("p.yaml").replace(
                    "silver: {",
                    &format!("silver: {{again: {{from: {table}, other_columns: infer, rules: proposed.yaml}}, ")
                )
            ),
        );
        let again = project
            .medallion(&["run", "q.yaml", "--json"])
            .exits(0)
            .table("silver.again");
        assert!(
            again["rows_rejected"] == 0 && again["rules"].as_array().unwrap().len() > 6,
            "{again}"
        );
    }
}

#[test]
fn init_writes_a_pipeline_that_runs() {
    let project = Project::using("conf/p.yaml");
    project.write(
        "my files/Sales 2024-01.csv",
        "Day;Zip Code;Amount;Due\n13.01.2024;01730;1.5;01/02/2024\n",
    );
    project.write(
        "my files/Sales 2024-02.csv",
        "Day;Zip Code;Amount;Due\n14.02.2024;10001;2;03/04/2024\n",
    );
    project.write("select.jsonl", "{\"from\": 1}\n");
    let arguments = [
        "init",
        "my files/Sales 2024-01.csv",
        "my files/Sales 2024-02.csv",
        "select.jsonl",
        "--out",
        "conf/p.yaml",
    ];
    project.medallion(&arguments).exits(0);
    assert!(
        [
            "day: {type: date, formats: day_first}",
            "zip_code: string",
            "amount: double",
            "due: string # its dates are ambiguous"
        ]
        .iter()
        .all(|line| project.read("conf/p.yaml").contains(line)),
        "{}",
        project.read("conf/p.yaml")
    );
    project.ok("run", &[]);
    assert_eq!(
        project.lines("select amount_mean from gold.sales_daily order by period"),
        "1.5 | 2"
    );
    project
        .medallion(&arguments)
        .exits(2)
        .says(&["already exists"]);
}

#[test]
fn maintenance_by_us_or_another_tool_causes_no_reload() {
    let tables = ["bronze.t", "silver.t", "silver.t_rejects"];
    for is_ours in [true, false] {
        let mut project = orders();
        if is_ours {
            let running = uuid::Uuid::now_v7();
            [
                format!("silver/t/part-{running}-1.parquet"),
                format!("_medallion/running/{running}.lease"),
            ]
            .iter()
            .for_each(|file| project.write(&format!("lake/{file}"), ""));
            let files = files_in(&project.path("lake"));
            project.ok("maintain", &["--dry-run", "--retain", "0"]);
            assert_eq!(files_in(&project.path("lake")), files);
            project.ok("maintain", &["--retain", "0"]);
            let data_files = || {
                files_in(&project.path("lake/silver/t"))
                    .iter()
                    .filter(|file| file.starts_with("part-"))
                    .count()
            };
            // The running job may still be reading the three files that were merged.
            assert_eq!(data_files(), 5);
            project.remove("lake/_medallion/running");
            project.ok("maintain", &[]);
            assert_eq!(data_files(), 5);
            project.ok("maintain", &["--retain", "0"]);
            assert_eq!(data_files(), 1);
        } else {
            project.peer(
                "delta_tool.py",
                &[
                    "optimize",
                    "lake/bronze/t",
                    "lake/silver/t",
                    "lake/silver/t_rejects",
                    "lake/audit/runs",
                ],
            );
        }
        assert_eq!(project.ok("run", &[]).out.matches("nothing new").count(), 3);
        project.edit("in/1.csv", "\n31,1,", "\n31,0,");
        assert_eq!(
            project.ok("run", &["--json"]).table("silver.t")["rows_read"],
            30
        );
        project.peer("read_back.py", &tables);
        let maintained = project.contents(&tables);
        project.set("MEDALLION_LAKE", "fresh");
        project.ok("run", &[]);
        assert_same_rows(&maintained, &project.contents(&tables), "after maintenance");
    }
}

#[test]
fn logs_can_be_json_and_are_plain_off_a_terminal() {
    let project = Project::new("bronze: {t: {path: absent.csv}}");
    let line: Value = serde_json::from_str(
        &project
            .run("bronze", &["--log-format", "json"])
            .exits(4)
            .err,
    )
    .unwrap();
    assert_eq!(line["level"], "error");
    assert!(
        project
            .run("bronze", &[])
            .err
            .starts_with("error: bronze.t: no file matches")
    );
}
