//! The commands around the jobs.

use crate::support::*;

const ORDERS: &str = "\
bronze: {t: {path: in}}
silver:
  t:
    from: bronze.t
    other_columns: infer
    rules:
      - {name: low, column: n, min: 1}
      - {name: kind, column: kind, not_in: c}
gold: {g: {sql: select count(*) as n from silver.t}}";

/// Three files of 30 orders, each loaded by a run of its own.
fn orders() -> Project {
    let project = Project::new(ORDERS);
    for file in 0..3 {
        let mut csv = "order_id,n,kind,at,note\n".to_string();
        for row in 0..30 {
            let id = file * 30 + row;
            let n = row % 10;
            let kind = ["a", "b'", "c"][row % 3];
            let day = row + 1;
            csv += &format!("{id},{n},{kind},2024-01-{day:02} 10:00,${{x}} \"{row}\n");
        }
        project.write(&format!("in/{file}.csv"), csv);
        project.ok("run", &[]);
    }
    project
}

fn rejects_listed(project: &Project, arguments: &[&str]) -> usize {
    let ran = project.ok("rejects", &[arguments, &["--format", "json"]].concat());
    ran.out.lines().count()
}

#[test]
fn rejects_counts_lists_and_travels_in_time() {
    let project = orders();

    let counts = squeezed(&project.ok("rejects", &[]).out);
    assert_contains(
        &counts,
        &[
            "36 rejected rows",
            "kind 27 30",
            "low 9 9",
            "in/2.csv 12",
            "low + kind 3",
        ],
    );

    let of_one_file = ["t", "--rule", "low", "--source-file", "in/1.csv"];
    let first_run = project.lines("select min(run_id) from audit.runs");
    assert_eq!(rejects_listed(&project, &["--rule", "low"]), 9);
    assert_eq!(rejects_listed(&project, &of_one_file), 3);
    assert_eq!(rejects_listed(&project, &["--run", &first_run]), 12);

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
    let status = project.run("status", &[]).exits(3).out;

    let mismatches: Vec<&str> = status
        .lines()
        .filter(|line| line.contains("MISMATCH"))
        .collect();
    assert_eq!(mismatches.len(), 1, "{status}");
    assert_contains(mismatches[0], &["in/1.csv"]);

    project.ok("silver", &["--full-refresh"]);
    project.ok("status", &[]);
}

#[test]
fn profiled_rules_run_as_they_are() {
    let project = orders();
    for table in ["bronze.t", "silver.t"] {
        let proposed = project
            .ok("profile", &[table])
            .says(&["unique: true", "\"b'\""]);
        project.write("proposed.yaml", proposed.out);
        let again = format!("again: {{from: {table}, other_columns: infer, rules: proposed.yaml}}");
        let extended = ORDERS.replace("silver:\n", &format!("silver:\n  {again}\n"));
        project.write("q.yaml", format!("name: p\n{extended}\n"));

        let ran = project.medallion(&["run", "q.yaml", "--json"]).exits(0);

        let again = ran.table("silver.again");
        assert_eq!(again["rows_rejected"], 0, "{again}");
        assert!(items(&again["rules"]).len() > 6, "{again}");
    }
}

#[test]
fn init_writes_a_pipeline_that_runs() {
    let project = Project::using("conf/p.yaml");
    let january = "my files/Sales 2024-01.csv";
    let february = "my files/Sales 2024-02.csv";
    project.write(
        january,
        "Day;Zip Code;Amount;Due\n13.01.2024;01730;1.5;01/02/2024\n",
    );
    project.write(
        february,
        "Day;Zip Code;Amount;Due\n14.02.2024;10001;2;03/04/2024\n",
    );
    project.write("select.jsonl", "{\"from\": 1}\n");

    let init = [
        "init",
        january,
        february,
        "select.jsonl",
        "--out",
        "conf/p.yaml",
    ];
    project.medallion(&init).exits(0);
    let columns = [
        "day: {type: date, formats: day_first}",
        "zip_code: string",
        "amount: double",
        "due: string # its dates are ambiguous",
    ];
    assert_contains(&project.read("conf/p.yaml"), &columns);

    project.ok("run", &[]);
    let means = project.lines("select amount_mean from gold.sales_daily order by period");
    assert_eq!(means, "1.5 | 2");

    project.medallion(&init).exits(2).says(&["already exists"]);
}

#[test]
fn maintenance_by_us_or_another_tool_causes_no_reload() {
    let tables = ["bronze.t", "silver.t", "silver.t_rejects"];
    for maintain in [maintain_beside_a_running_job, optimize_with_another_tool] {
        let mut project = orders();
        maintain(&project);
        assert_eq!(project.ok("run", &[]).times_said("nothing new"), 3);

        project.edit("in/1.csv", "\n31,1,", "\n31,0,");
        let silver = project.ok("run", &["--json"]).table("silver.t");
        assert_eq!(silver["rows_read"], 30);
        project.peer("read_back.py", &tables);

        let maintained = project.contents(&tables);
        project.set("MEDALLION_LAKE", "fresh");
        project.ok("run", &[]);
        assert_same_rows(&maintained, &project.contents(&tables), "after maintenance");
    }
}

fn maintain_beside_a_running_job(project: &Project) {
    let running = uuid::Uuid::now_v7();
    project.write(&format!("lake/silver/t/part-{running}-1.parquet"), "");
    project.write(&format!("lake/_medallion/running/{running}.lease"), "");

    let files = project.files_in("lake");
    project.ok("maintain", &["--dry-run", "--retain", "0"]);
    assert_eq!(project.files_in("lake"), files);

    // The running job may still be reading the three files that were merged.
    project.ok("maintain", &["--retain", "0"]);
    assert_eq!(silver_data_files(project), 5);

    project.remove("lake/_medallion/running");
    project.ok("maintain", &[]);
    assert_eq!(silver_data_files(project), 5);

    project.ok("maintain", &["--retain", "0"]);
    assert_eq!(silver_data_files(project), 1);
}

fn silver_data_files(project: &Project) -> usize {
    let files = project.files_in("lake/silver/t");
    files
        .iter()
        .filter(|file| file.starts_with("part-"))
        .count()
}

fn optimize_with_another_tool(project: &Project) {
    let arguments = [
        "optimize",
        "lake/bronze/t",
        "lake/silver/t",
        "lake/silver/t_rejects",
        "lake/audit/runs",
    ];
    project.peer("delta_tool.py", &arguments);
}

#[test]
fn logs_can_be_json_and_are_plain_off_a_terminal() {
    let project = Project::new("bronze: {t: {path: absent.csv}}");

    let as_json = project.run("bronze", &["--log-format", "json"]).exits(4);
    let line: Value = serde_json::from_str(&as_json.err).unwrap();
    assert_eq!(line["level"], "error");

    let plain = project.run("bronze", &[]);
    assert!(plain.err.starts_with("error: bronze.t: no file matches"));
}
