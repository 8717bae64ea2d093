//! Silver's behaviour as plain text. Each file in `tests/cases/rows` has sections that start with `--- NAME`:
//! `table` (a silver table's settings), input files, and the answers `kept` and `rejected`.
//! `UPDATE_ANSWERS=1` rewrites the answers; read the diff before you keep it.

use crate::support::*;

#[test]
fn each_case_gives_its_answers() {
    let folder = repository().join("tests/cases/rows");
    let wrong: Vec<String> = files_in(&folder)
        .into_iter()
        .filter_map(|name| {
            let text = std::fs::read_to_string(folder.join(&name)).unwrap();
            let question = text.split("--- kept\n").next().unwrap();
            let answered = format!("{question}{}", answers(question));
            if std::env::var_os("UPDATE_ANSWERS").is_some() {
                std::fs::write(folder.join(&name), &answered).unwrap();
            }
            (answered != text).then(|| format!("{name} now gives\n{}", &answered[question.len()..]))
        })
        .collect();
    assert!(wrong.is_empty(), "{}", wrong.join("\n"));
}

fn answers(question: &str) -> String {
    let project = Project::new("");
    for (name, body) in question
        .split("\n--- ")
        .skip(1)
        .map(|section| section.split_once('\n').unwrap())
    {
        if name == "table" {
            let other = if question.contains("--- other.csv") {
                ", other: {path: other.csv}"
            } else {
                ""
            };
            let settings =
                format!("from: bronze.t\nmax_rejected_total: 100%\n{body}").replace('\n', "\n    ");
            project.write(
                "p.yaml",
                format!(
                    "timezone: America/New_York\nbronze: {{t: {{path: in*}}{other}}}\nsilver:\n  t:\n    {settings}"
                ),
            );
        } else {
            project.write(name, format!("{}\n", body.trim_end_matches('\n')));
        }
    }
    project.ok("run", &[]);
    let csv = |query: &str| project.ok("sql", &[query, "--format", "csv"]).out;
    let kept = csv(
        "select * except (_source_file, _source_row, _warnings), array_to_string(_warnings, ' ') as warnings from silver.t order by _source_file, _source_row",
    );
    let rejected = project.rows("select concat(_source_file, ':', _source_row, ' ', array_to_string(_rules, ' '), ': ', _reason) as line from silver.t_rejects order by _source_file, _source_row");
    format!(
        "--- kept\n{kept}--- rejected\n{}",
        rejected
            .iter()
            .map(|row| format!("{}\n", row["line"].as_str().unwrap()))
            .collect::<String>()
    )
}
