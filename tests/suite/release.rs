//! What a release promises: its lakes, its manual and its layout.

use crate::support::*;

#[test]
fn the_lake_of_format_1_opens_extends_and_stays_whole() {
    const TABLES: &[&str] = &[
        "bronze.orders",
        "silver.orders",
        "silver.orders_rejects",
        "silver.strict",
        "gold.daily",
        "gold.by_state",
        "gold.by_state_unallocated",
    ];
    let lakes = repository().join("tests/lakes");
    let mut project = Project::using("pipeline.yaml");
    copy_folder(&lakes.join("format-1"), &project.path(""));
    let old_files = project.files_in("lake");
    let audited = project.lines("select count(*) from audit.runs");
    let old_rows = project.read("rows.txt");

    assert_eq!(project.rounded_contents(TABLES).join("\n") + "\n", old_rows);
    project.ok("status", &[]);

    // The gate that was forced is remembered, and the one that was not still holds.
    let ran = project.run("run", &["--json"]).exits(3);
    let statuses = ["bronze.orders", "silver.orders", "silver.strict"]
        .map(|table| ran.table(table)["status"].clone());
    assert_eq!(statuses, ["unchanged", "published", "blocked"]);
    ran.says(&["rebuilt once", "an earlier --force accepted this"]);
    assert_eq!(project.rounded_contents(TABLES).join("\n") + "\n", old_rows);

    let versions = project.versions();
    project.run("run", &[]).exits(3);
    assert_eq!(project.versions(), versions);

    project.write(
        "orders/4.csv",
        "id,at,zip,amount\n1,2025-04-01 09:00,10001,1.50\n40,2025-04-01 10:00,10001,2.00\n",
    );
    let ran = project.ok("run", &["--force", "--json"]);
    assert_eq!(ran.table("bronze.orders")["rows_read"], 2);
    project.ok("status", &[]);
    project.peer("read_back.py", TABLES);
    for file in old_files {
        assert!(project.path("lake").join(file).exists());
    }
    assert_eq!(
        project.lines(&format!("select count(*) > {audited} from audit.runs")),
        "true"
    );

    let extended = project.rounded_contents(TABLES);
    project.set("MEDALLION_LAKE", "fresh");
    project.ok("run", &["--force"]);
    assert_same_rows(
        &extended,
        &project.rounded_contents(TABLES),
        "the extended lake",
    );
}

#[test]
fn the_lake_of_format_2_opens_extends_and_stays_whole() {
    const TABLES: &[&str] = &["silver.members", "silver.sales", "silver.sales_rejects"];
    let mut project = Project::using("pipeline.yaml");
    copy_folder(
        &repository().join("tests/lakes/format-2"),
        &project.path(""),
    );
    let old_rows = project.read("rows.txt");

    assert_eq!(project.contents(TABLES).join("\n") + "\n", old_rows);
    project.ok("status", &[]);
    project.ok("run", &[]);
    assert_eq!(project.contents(TABLES).join("\n") + "\n", old_rows);

    // Only a tombstone knows that gil was deleted.
    project.write(
        "members/3.csv",
        "op,name,at,plan\nI,gil,2025-01-05 09:00,free\nU,ann,2025-01-02 09:00,paid\n",
    );
    project.ok("run", &[]);
    assert_eq!(
        project.lines("select count(_valid_to) from silver.members where name = 'gil'"),
        "1"
    );
    project.ok("status", &[]);

    let extended = project.contents(TABLES);
    project.set("MEDALLION_LAKE", "fresh");
    project.ok("run", &[]);
    assert_same_rows(&extended, &project.contents(TABLES), "the extended lake");
}

#[test]
fn the_generated_references_are_current() {
    let references = [
        ("docs/pipeline.md", &["pipeline"][..]),
        ("docs/rules.md", &["rules"]),
        ("schemas/pipeline.json", &["pipeline", "--schema"]),
        ("schemas/rules.json", &["rules", "--schema"]),
    ];
    for (file, arguments) in references {
        let current = Project::using("")
            .medallion(&[&["reference"], arguments].concat())
            .exits(0)
            .out;

        if updates_answers() {
            std::fs::write(repository().join(file), &current).unwrap();
        }
        assert!(
            text_of(file) == current,
            "{file} is stale; run UPDATE_ANSWERS=1 tests/run.sh references"
        );
    }
}

fn text_of(file: &str) -> String {
    read_text(&repository().join(file))
}

/// Each fenced block's language and text.
fn blocks(page: &str) -> Vec<(&str, &str)> {
    page.split("```")
        .skip(1)
        .step_by(2)
        .map(|block| block.split_once('\n').unwrap())
        .collect()
}

#[test]
fn every_example_in_the_rule_reference_runs() {
    let page = text_of("docs/rules.md");
    let examples: Vec<&str> = blocks(&page)
        .into_iter()
        .map(|(_, text)| text)
        .filter(|text| text.contains("name: example"))
        .collect();
    let mut rules = "rules:\n".to_string();
    for (index, example) in examples.iter().enumerate() {
        rules += &example.replace("name: example", &format!("name: r{index}, action: warn"));
    }

    let project = Project::new(
        "bronze: {t: {path: in.csv}, payments: {path: payments.csv}}
silver: {t: {from: bronze.t, other_columns: infer, rules: rules.yaml}}",
    );
    project.write("rules.yaml", rules);
    project.write("payments.csv", "code,name\ncash,Cash\n");
    project.write(
        "in.csv",
        "fare,tip,payment,pickup_at,dropoff_at,lat,lon\n\
         9.5,1.5,cash,2024-01-01 10:00,2024-01-01 10:30,40.7,-74.0\n",
    );

    project.ok("run", &[]);

    assert_eq!(
        project.lines("select count(*) from audit.rule_results where position > 0"),
        examples.len().to_string()
    );
}

/// A `text` block holds lines that the commands above it print.
#[test]
fn the_commands_in_the_readme_and_the_tutorial_run() {
    for page in ["README.md", "docs/tutorial.md"] {
        let mut project = Project::using("");
        project.env.remove("MEDALLION_LAKE");
        project.set("PATH", format!("{}:/usr/bin:/bin", program("").display()));

        let mut printed = String::new();
        for (language, block) in blocks(&text_of(page)) {
            match language {
                "sh" => printed = run_block(&project, block),
                "text" => assert_was_printed(page, block, &printed),
                _ => {}
            }
        }
    }
}

/// Gives what the commands print.
fn run_block(project: &Project, block: &str) -> String {
    // Building and testing are what is under way.
    let lines: Vec<&str> = block
        .lines()
        .filter(|line| !line.starts_with("tests/run.sh") && !line.starts_with("cargo install"))
        .collect();
    let script = lines.join("\n").replace("cargo run --", "medallion");

    let code = if block.contains("# exits 3") { 3 } else { 0 };
    project.shell(&script).exits(code).out
}

fn assert_was_printed(page: &str, block: &str, printed: &str) {
    for line in block.lines().filter(|line| line.trim() != "...") {
        assert!(
            squeezed(printed).contains(&squeezed(line)),
            "{page} shows {line:?}, and not:\n{printed}"
        );
    }
}

#[test]
fn the_smaller_demos_run_from_an_empty_folder() {
    for (demo, heading) in [
        ("census", "population_2000_lower"),
        ("i94", "celsius"),
        ("shop", "guest"),
    ] {
        let ran = Project::using("")
            .medallion(&["demo", demo])
            .exits(0)
            .says(&["synthetic", heading]);
        assert!(ran.out.ends_with("report.html\n"));
    }
}

#[test]
fn every_command_has_an_example_and_completions() {
    let project = Project::using("");
    let help = project.medallion(&["--help"]).out;
    let completions = project.medallion(&["completions", "bash"]).out;

    let listed = help
        .lines()
        .skip_while(|line| *line != "Commands:")
        .skip(1)
        .take_while(|line| !line.is_empty());
    let commands: Vec<&str> = listed
        .filter_map(|line| line.strip_prefix("  ")?.split(' ').next())
        .filter(|name| !["", "help"].contains(name))
        .collect();
    assert!(commands.contains(&"executor"));

    for command in commands {
        project
            .medallion(&[command, "--help"])
            .exits(0)
            .says(&["Example:", &format!("medallion {command} ")]);
        assert!(completions.contains(command));
    }
}
