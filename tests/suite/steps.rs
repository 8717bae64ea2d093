//! Cases that take steps. `tests/cases/README.md` gives their form.
//! `MEDALLION_TEST_CASE=NAME` runs one.

use crate::support::*;

#[test]
fn gates_hold() {
    run_cases("gates");
}

#[test]
fn checks_judge_values() {
    run_cases("checks");
}

#[test]
fn bronze_keeps_its_only_copy() {
    run_cases("bronze");
}

#[test]
fn a_strangers_files_come_out_right() {
    run_cases("files");
}

#[test]
fn tables_stay_usable_beside_other_tools() {
    run_cases("tables");
}

#[test]
fn sql_is_right_or_refused() {
    run_cases("sql");
}

#[test]
fn silver_takes_nested_wide_and_several_inputs() {
    run_cases("shapes");
}

#[test]
fn keyed_tables_take_changes() {
    run_cases("keyed");
}

#[test]
fn runs_redo_only_what_changed() {
    run_cases("increments");
}

#[test]
fn findings_can_be_published() {
    run_cases("gold");
}

#[test]
fn boundaries_land_where_they_are() {
    run_cases("regions");
}

#[test]
fn rows_are_traced_fixed_and_rolled_back() {
    run_cases("mending");
}

#[test]
fn a_pipeline_runs_unattended() {
    run_cases("unattended");
}

#[test]
fn people_stay_private() {
    run_cases("privacy");
}

#[test]
fn trouble_shows() {
    run_cases("health");
}

fn run_cases(kind: &str) {
    let folder = repository().join("tests/cases").join(kind);
    let wanted = std::env::var("MEDALLION_TEST_CASE").unwrap_or_default();
    let names = files_in(&folder);
    assert!(!names.is_empty());

    let mut failed = Vec::new();
    for name in names.into_iter().filter(|name| name.contains(&wanted)) {
        let text = read_text(&folder.join(&name));
        // A thread of its own puts the case's name in front of its failure.
        let case = std::thread::Builder::new()
            .name(name.clone())
            .spawn(move || run_case(&text))
            .unwrap();
        if case.join().is_err() {
            failed.push(name);
        }
    }
    assert!(failed.is_empty(), "these cases fail: {failed:?}");
}

fn run_case(text: &str) {
    let mut project = Project::using("p.yaml");
    let mut fresh = "";
    for step in text.split("\n--- ").skip(1) {
        let (heading, body) = step.split_once('\n').unwrap_or((step, ""));
        let (verb, rest) = heading.split_once(' ').unwrap_or((heading, ""));
        let body = body.trim_end_matches('\n');

        match verb {
            "write" => project.write(rest, format!("{body}\n")),
            "remove" => project.remove(rest),
            "edit" => {
                let (old, new) = body.split_once('\n').unwrap();
                project.edit(rest, old, new);
            }
            "shell" => {
                project.shell(body).exits(0);
            }
            "duckdb" | "python" => {
                project.peer("step.py", &[verb, body]);
            }
            "sql" => assert_eq!(project.lines(rest), body.replace('\n', " | "), "{rest}"),
            "read" => assert_holds(&project.read(rest), body, heading),
            "fresh" => fresh = rest,
            "search" => assert_only_in(&project, rest, body),
            job => {
                let job = job.strip_prefix("medallion-").unwrap_or(job);
                let (arguments, code) = rest.split_once("exits ").unwrap_or((rest, "0"));
                let arguments = arguments_of(&project, arguments);
                let ran = project.run(job, &Vec::from_iter(arguments.iter().map(String::as_str)));
                let output = ran.out + &ran.err;
                assert_eq!(ran.code.to_string(), code, "{heading}\n{output}");
                assert_holds(&output, body, heading);
            }
        }
    }
    compare_with_fresh_lake(&mut project, fresh);
}

fn arguments_of(project: &Project, line: &str) -> Vec<String> {
    let mut arguments = Vec::new();
    for (position, part) in line.split('"').enumerate() {
        match position % 2 {
            0 => arguments.extend(part.split_whitespace().map(String::from)),
            _ => arguments.push(part.to_string()),
        }
    }
    for argument in &mut arguments {
        if let Some(number) = argument
            .strip_prefix("LOAD")
            .and_then(|number| number.parse::<usize>().ok())
        {
            *argument = project.loads().remove(number - 1);
        }
    }
    arguments
}

/// Each of the places has a file that holds the text, and no file elsewhere does.
fn assert_only_in(project: &Project, text: &str, places: &str) {
    let found = files_holding(&project.path("lake"), text);
    let is_in = |file: &String, place: &str| file.starts_with(place);
    for file in &found {
        assert!(
            places.lines().any(|place| is_in(file, place)),
            "{text} is in {found:#?}"
        );
    }
    for place in places.lines() {
        assert!(
            found.iter().any(|file| is_in(file, place)),
            "{text} is not in {place}"
        );
    }
}

fn assert_holds(text: &str, lines: &str, step: &str) {
    for line in lines.lines() {
        match line.strip_prefix("not: ") {
            Some(absent) => assert!(!text.contains(absent), "{step} gave {absent:?} in:\n{text}"),
            None => assert!(text.contains(line), "{step} gave no {line:?} in:\n{text}"),
        }
    }
}

/// One more run must end as a first run on an empty lake does.
fn compare_with_fresh_lake(project: &mut Project, how: &str) {
    let flags: Vec<&str> = how
        .split_whitespace()
        .filter(|word| word.starts_with("--"))
        .collect();
    let lived = project.run("run", &[&["--json"], &flags[..]].concat());
    let tables = published_tables(&lived);
    let tables: Vec<&str> = tables.iter().map(String::as_str).collect();
    let contents = project.contents(&tables);

    if how.starts_with("from bronze") {
        copy_folder(&project.path("lake/bronze"), &project.path("fresh/bronze"));
    }
    project.set("MEDALLION_LAKE", "fresh");
    project.run("run", &flags).exits(lived.code);

    if !tables.is_empty() {
        assert_same_rows(
            &contents,
            &project.contents(&tables),
            "the lake beside a fresh one",
        );
    }
}

/// The tables that a run with `--json` left up to date.
fn published_tables(ran: &Ran) -> Vec<String> {
    let mut names = Vec::new();
    for table in ran.tables() {
        let name = table["table"].as_str().unwrap();
        if table["status"] == "published" || table["status"] == "unchanged" {
            names.push(name.to_string());
            if name.starts_with("silver.") {
                names.push(format!("{name}_rejects"));
            }
        }
    }
    names
}
