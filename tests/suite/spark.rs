//! Spark's answers, as `tests/spark/record.py` recorded them.

use serde_json::{Value, json};

use crate::support::*;

#[test]
fn java_patterns_read_what_spark_reads_and_reject_the_rest() {
    let head = "timezone: America/New_York\nbronze: {t: {path: t.csv}}\n";
    let project = Project::new(head);
    project.write(
        "t.csv",
        read_text(&repository().join("tests/spark/java_patterns.csv")),
    );
    project.ok("run", &[]);

    let mut yaml = format!("{head}silver:\n");
    let mut readings = Vec::new();
    for (index, row) in project
        .rows("select distinct pattern from bronze.t")
        .iter()
        .enumerate()
    {
        let quoted = row["pattern"].as_str().unwrap().replace('\'', "''");
        let table = json!({
            "from": "bronze.t",
            "where": format!("pattern = '{quoted}'"),
            "columns": {"at": {"type": "timestamp", "from": "text", "formats": [row["pattern"]]}},
            "max_rejected_total": "100%",
        });
        yaml += &format!("  p{index}: {table}\n");
        readings.push(format!(
            "select _source_row as line, at from silver.p{index}"
        ));
    }
    project.write("p.yaml", yaml);
    project.ok("run", &[]);

    let compared = format!(
        "select pattern, text, cast(microseconds as bigint) as theirs, arrow_cast(at, 'Int64') as ours
         from bronze.t left join ({}) on line = _source_row",
        readings.join(" union all ")
    );
    let mut rows = project.rows(&compared);
    assert!(rows.iter().filter(|row| row["ours"].is_i64()).count() > 50);
    rows.retain(|row| row["ours"] != row["theirs"]);
    assert!(rows.is_empty(), "{rows:#?}");
}

const SPARK: &str = "timezone: America/New_York\nsql_dialect: spark\nbronze: {t: {path: t.csv}}\n";

/// One test for each file of `tests/spark/cases`, so that they run side by side.
macro_rules! as_in_spark {
    ($($family:ident),+) => {$(
        #[test]
        fn $family() {
            assert_answers_as_spark(stringify!($family));
        }
    )+};
}

as_in_spark!(
    aggregates, casts, nested, numbers, queries, syntax, text, times
);

fn assert_answers_as_spark(family: &str) {
    let recorded = |file: &str| read_text(&repository().join("tests/spark").join(file));
    let table = recorded("table.sql");
    let cases = recorded(&format!("cases/{family}.sql"));
    let answers = recorded(&format!("cases/{family}.jsonl"));
    assert_eq!(
        cases.lines().count(),
        answers.lines().count(),
        "run record.py"
    );

    let project = Project::new(SPARK);
    let mut wrong = Vec::new();
    for (case, answer) in cases.lines().zip(answers.lines()) {
        let answer: Value = serde_json::from_str(answer).unwrap();
        let query = answer["query"].as_str().unwrap();
        assert!(
            query.contains(case.trim_start_matches(['~', '='])),
            "run record.py"
        );

        let Some(types) = answer["types"].as_array() else {
            let ran = project.run("sql", &[&format!("{table} select * from ({query})")]);
            if ran.code != 2 {
                wrong.push(format!(
                    "{query}\nfails in Spark, and exits {} here",
                    ran.code
                ));
            }
            continue;
        };

        let mut theirs = with_types(&answer["rows"], types);
        let mut ours = project.rows(&format!("{table} {}", as_typed_text(query, types.len())));
        let is_ordered = query.rsplit(')').next().unwrap().contains("order by");
        for rows in [&mut theirs, &mut ours] {
            if case.starts_with('~') {
                rows.iter_mut().for_each(drop_last_digits);
            }
            if !is_ordered {
                rows.sort_by_key(Value::to_string);
            }
        }
        if ours != theirs {
            wrong.push(format!(
                "{query}\nSpark: {}\nours:  {}",
                json!(theirs),
                json!(ours)
            ));
        }
    }
    assert!(wrong.is_empty(), "{}", wrong.join("\n\n"));
}

/// A query for the type and the text of each column of `query`.
fn as_typed_text(query: &str, columns: usize) -> String {
    let names: Vec<String> = (0..columns).map(|index| format!("c{index}")).collect();
    let item = |name: &String| {
        format!("concat(typeof({name}), coalesce(' ' || string({name}), '')) as {name}")
    };
    let items: Vec<String> = names.iter().map(item).collect();
    format!(
        "select {} from ({query}) as q({})",
        items.join(", "),
        names.join(", ")
    )
}

/// Spark's rows, as [`as_typed_text`] would give them.
fn with_types(rows: &Value, types: &[Value]) -> Vec<Value> {
    let cell = |(index, value): (usize, &Value)| {
        let text = value
            .as_str()
            .map(|text| format!(" {text}"))
            .unwrap_or_default();
        (
            format!("c{index}"),
            json!(format!("{}{text}", types[index].as_str().unwrap())),
        )
    };
    let row = |row: &Value| {
        Value::Object(
            row.as_array()
                .unwrap()
                .iter()
                .enumerate()
                .map(cell)
                .collect(),
        )
    };
    rows.as_array().unwrap().iter().map(row).collect()
}

fn drop_last_digits(row: &mut Value) {
    for cell in row.as_object_mut().unwrap().values_mut() {
        if let Some(number) = cell.as_str().unwrap().strip_prefix("double ") {
            *cell = json!(format!("double {:.11e}", number.parse::<f64>().unwrap()));
        }
    }
}

#[test]
fn the_everyday_expressions_give_sparks_types_and_values() {
    let Some(shared) = shared() else { return };
    let path = shared.join("data/spark/t.parquet");
    let project = Project::new(&format!(
        "sql_dialect: spark\nbronze: {{t: {{path: {path:?}}}}}\n"
    ));
    project.ok("run", &[]);

    let mut expected = csv::Reader::from_path(shared.join("expected/spark_sql.csv")).unwrap();
    let mut wrong = Vec::new();
    for row in expected.deserialize() {
        let (query, data_type, value): (String, String, String) = row.unwrap();
        if data_type == "error" {
            project.run("sql", &[&query]).exits(2);
            continue;
        }
        // The file spells its values as Python does.
        let value = match (data_type.as_str(), value.as_str()) {
            (_, "NULL") => String::new(),
            ("interval day", _) => format!(" INTERVAL '{}' DAY", value.split(' ').next().unwrap()),
            ("timestamp", _) if value.contains('.') => format!(" {}", value.trim_end_matches('0')),
            _ => format!(" {value}"),
        };
        let ours = project.rows(&as_typed_text(&query, 1));
        if ours != [json!({"c0": data_type + &value})] {
            wrong.push(format!("{query} gives {}", json!(ours)));
        }
    }
    assert!(wrong.is_empty(), "{}", wrong.join("\n"));
}

#[test]
fn long_sql_runs_and_deep_or_huge_sql_is_refused() {
    let project = Project::new(SPARK);
    let over_row = |expr: String| format!("select {expr} from values (7) t(x)");
    let chain = |term: &str, operator: &str, count| vec![term; count].join(operator);
    let nested = |opening: &str, closing: &str, depth| {
        format!("{}x{}", opening.repeat(depth), closing.repeat(depth))
    };

    assert_eq!(project.lines(&over_row(chain("x", " + ", 150))), "1050");
    assert_eq!(
        project.lines(&over_row(chain("14 / x > 1", " and ", 300))),
        "true"
    );
    assert_eq!(
        project.lines(&format!(
            "select count(*) from ({})",
            chain("select 1", " union all ", 300)
        )),
        "300"
    );

    let refused = [
        nested("(", ")", 5000),
        nested("- ", "", 5000),
        nested("nullif(", ", 0)", 40),
        nested("(select ", ")", 500),
        "repeat('ab', 2000000000)".into(),
        "sequence(1, 2000000000)".into(),
    ];
    for expr in refused {
        project.run("sql", &[&over_row(expr)]).exits(2);
    }
}
