//! A table's state over many small runs.

use crate::support::*;

const PIPELINE: &str =
    "bronze: {t: {path: in}}\nsilver: {t: {from: bronze.t, other_columns: infer}}";

fn add_files_and_run(project: &Project, numbers: std::ops::Range<usize>) {
    for number in numbers {
        project.write(&format!("in/{number}.csv"), format!("n\n{number}\n"));
    }
    project.ok("run", &[]);
}

fn bytes_in(project: &Project, folder: &str) -> usize {
    let size = |file: &String| {
        std::fs::read(project.path(folder).join(file))
            .unwrap()
            .len()
    };
    project.files_in(folder).iter().map(size).sum()
}

#[test]
fn a_commit_adds_only_its_own_files_to_the_state() {
    let project = Project::new(PIPELINE);
    add_files_and_run(&project, 0..300);
    let before = bytes_in(&project, "lake/silver/t");
    let whole_state = bytes_in(&project, "lake/silver/t/_medallion");

    add_files_and_run(&project, 300..301);
    add_files_and_run(&project, 301..321);

    let added = bytes_in(&project, "lake/silver/t") - before;
    assert!(added < whole_state / 2, "{added} of {whole_state}");
    assert_eq!(
        project.lines("select count(*), sum(n) from silver.t"),
        "321,51360"
    );
    project.ok("status", &[]);
}

#[test]
fn maintain_keeps_the_pages_of_retained_versions_and_no_others() {
    let project = Project::new(PIPELINE);
    let pages = || {
        let mut files = project.files_in("lake/bronze/t/_medallion");
        files.retain(|name| name.starts_with("ledger-"));
        files.len()
    };
    add_files_and_run(&project, 0..20);
    project
        .shell("touch -d '30 days ago' lake/bronze/t/_medallion/*")
        .exits(0);
    add_files_and_run(&project, 20..40);
    assert_eq!(pages(), 2);

    // Version 0 was current until a moment ago, although its page is old.
    project.ok("maintain", &[]);
    assert_eq!(pages(), 2);

    project.ok("maintain", &["--retain", "0"]);
    assert_eq!(pages(), 1);
    project.ok("run", &[]).says(&["bronze.t: nothing new"]);
}
