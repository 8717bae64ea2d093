//! Silver's behaviour as plain text. Each file in `tests/cases/rows` has sections that start with
//! `--- NAME`: `table` (a silver table's settings), input files, and the answers `kept` and
//! `rejected`. `UPDATE_ANSWERS=1` rewrites the answers; read the diff before you keep it.

use crate::support::*;

const KEPT: &str = "
    select * except (_source_file, _source_row, _warnings),
           array_to_string(_warnings, ' ') as warnings
    from silver.t order by _source_file, _source_row";

const REJECTED: &str = "
    select concat(_source_file, ':', _source_row, ' ', array_to_string(_rules, ' '), ': ', _reason)
           as line
    from silver.t_rejects order by _source_file, _source_row";

#[test]
fn each_case_gives_its_answers() {
    let folder = repository().join("tests/cases/rows");
    let mut wrong = Vec::new();
    for name in files_in(&folder) {
        let text = read_text(&folder.join(&name));
        let question = text.split("--- kept\n").next().unwrap();

        let answers = answers(question);
        let answered = format!("{question}{answers}");
        if updates_answers() {
            std::fs::write(folder.join(&name), &answered).unwrap();
        }
        if answered != text {
            wrong.push(format!("{name} now gives\n{answers}"));
        }
    }
    assert!(wrong.is_empty(), "{}", wrong.join("\n"));
}

fn answers(question: &str) -> String {
    let project = Project::new("");
    for section in question.split("\n--- ").skip(1) {
        let (name, body) = section.split_once('\n').unwrap();
        if name == "table" {
            project.write("p.yaml", pipeline(body, question.contains("--- other.csv")));
        } else {
            project.write(name, format!("{}\n", body.trim_end_matches('\n')));
        }
    }

    project.ok("run", &[]);

    let mut answers = format!("--- kept\n{}--- rejected\n", project.csv(KEPT));
    for row in project.rows(REJECTED) {
        answers += &format!("{}\n", row["line"].as_str().unwrap());
    }
    answers
}

fn pipeline(settings: &str, has_other_table: bool) -> String {
    let other = if has_other_table {
        ", other: {path: other.csv}"
    } else {
        ""
    };
    let settings = settings.replace('\n', "\n    ");
    format!(
        "timezone: America/New_York
bronze: {{t: {{path: in*}}{other}}}
silver:
  t:
    from: bronze.t
    max_rejected_total: 100%
    {settings}"
    )
}
