//! Wrong settings and hostile data.

use crate::support::*;

const WRONG_PIPELINE: &str = "\
bronze:
  trips: {path: in.csv, mdoe: append}
silver:
  trips:
    from: bronze.trips
    columns:
      fare: double
      tip: {type: double, from: tipp}
      loud: {sql: uper(citty) || fair}
      count: itn
    rules: rules.yaml
  other: {from: bronze.trip}
gold:
  total: {sql: 'select summ(fare), max(cty) from silver.trips'}
  daily: {aggregate: {from: trips}}
";

const WRONG_RULES: &str = "\
rules:
  - {name: a, column: faer, min: 0}
  - {name: a, column: fare, betwen: [0, 1]}
  - {name: b, column: fare, between: [9, 1]}
  - {name: c, column: city, min: 5}
";

/// The place of each mistake in the two, and words of its message.
const MISTAKES: [(&str, &str); 15] = [
    ("p.yaml:2:", "`mdoe`; did you mean `mode`"),
    ("p.yaml:8:", "`tipp`; did you mean `tip`"),
    ("p.yaml:9:", "`uper`; did you mean `upper`"),
    ("p.yaml:9:", "`citty`; did you mean `city`"),
    ("p.yaml:9:", "`fair`; did you mean `fare`"),
    ("p.yaml:10:", "`itn`; did you mean `int`"),
    ("p.yaml:12:", "did you mean `bronze.trips`"),
    ("p.yaml:14:", "`summ`; did you mean `sum`"),
    ("p.yaml:14:", "`cty`; did you mean `city`"),
    ("p.yaml:15:", "did you mean `silver.trips`"),
    ("rules.yaml:2:", "`faer`; did you mean `fare`"),
    ("rules.yaml:3:", "did you mean `between`"),
    ("rules.yaml:3:", "already stands at rules.yaml:2"),
    ("rules.yaml:4:", "no value lies between 9 and 1"),
    ("rules.yaml:5:", "give it a type"),
];

#[test]
fn every_mistake_is_reported_at_once_before_anything_is_written() {
    let project = Project::new(WRONG_PIPELINE);
    project.write("rules.yaml", WRONG_RULES);
    project.write("in.csv", "fare,tip,city\n1,2,x\n");

    for job in ["run", "check"] {
        let errors = project.run(job, &[]).exits(2).err;

        for (place, words) in MISTAKES {
            let reports_it = |line: &str| line.contains(place) && line.contains(words);
            assert!(
                errors.lines().any(reports_it),
                "no {place} {words} in\n{errors}"
            );
        }
        assert_contains(&errors, &["15 mistakes"]);
        assert!(!project.path("lake").exists(), "{errors}");
    }
}

#[test]
fn a_job_out_of_order_says_what_to_run_first() {
    let project = Project::new(
        "bronze: {t: {path: in.csv}}
silver: {t: {from: bronze.t}}
gold: {g: {sql: select * from silver.t}}",
    );

    project.run("silver", &[]).exits(4).says(&["run `bronze`"]);
    project.run("gold", &[]).exits(4).says(&["run `silver`"]);
    assert!(!project.path("lake").exists());
}

#[test]
fn circles_and_other_nonsense_exit_2() {
    let table = "bronze: {t: {path: in.csv}}\n";
    let cases = [
        (
            "gold: {a: {sql: select * from gold.b}, b: {sql: select * from gold.a}}",
            "depends on itself",
        ),
        (
            "silver: {t: {from: bronze.t, rules: loop.yaml}}",
            "includes itself",
        ),
        ("gold: {a: {sql: \"copy (select 1) to 'x.csv'\"}}", "COPY"),
        (
            "silver: {t: {from: bronze.t, columns: {x: {sql: 'a) from t; --'}}}}",
            "p.yaml:2",
        ),
        (
            "silver: {t: {from: bronze.t, columns: {x: {sql: max(a)}}}}",
            "one row",
        ),
        (
            "silver: {t: {from: bronze.t, columns: {day: date}}}",
            "formats",
        ),
        (
            "silver: {t: {from: bronze.t, columns: {x: {lookup: bronze.t.day, match: {a: a}}}}}",
            "a = 'x'",
        ),
        ("silver: {'../t': {from: bronze.t}}", "a table's name"),
        ("timezone: America/New_Yrok", "America/New_York"),
        ("name: ${env:UNSET}", "UNSET is not set"),
        ("version: 2", "version: 1"),
        ("bronze: {}", "twice"),
        ("\tname: [", "not YAML"),
    ];
    for (yaml, words) in cases {
        let project = Project::new(&format!("{table}{yaml}"));
        project.write("in.csv", "a,day\nx,01/02/2024\nx,03/02/2024\n");
        project.write("loop.yaml", "include: loop.yaml");

        project.run("run", &[]).exits(2).says(&[words]);
    }
}

#[test]
fn data_stays_data() {
    let mut project = Project::new(
        r#"bronze: {t: {path: "in'*"}}
silver:
  t:
    from: bronze.t
    columns: {n: double, tag: {sql: "'${tag}'"}}
    rules:
      - name: "it's \"odd\"/.."
        sql: "text <> '${tag}' and text <> '${env:SOME_TOKEN}' and n >= 0"
    export: true
vars: {tag: x}"#,
    );
    project.set("SOME_TOKEN", "very-secret-value");
    project.write(
        "in'\x1b[2J.csv",
        "text,n\n=1+1,1\n@cmd,2\n+x,3\n-x,4\n\x1b[31mred,5\n\x1b[31m<script>,-6\n",
    );

    // Terminals get no escape codes.
    let outputs = [
        project.ok("run", &["--var", "tag=a' or 'b' = 'b"]),
        project.ok("sql", &["select * from bronze.t"]),
        project.ok("rejects", &[]),
        project.ok("rejects", &["--rows"]),
        project.ok("status", &[]),
    ];
    for ran in outputs {
        assert!(!ran.out.contains('\x1b') && !ran.err.contains('\x1b'));
    }

    // A variable is not SQL.
    assert_eq!(
        project.lines("select distinct tag from silver.t"),
        "a' or 'b' = 'b"
    );

    // Spreadsheets get no formulas, but numbers keep their signs.
    let sample = export_starting(&project, "sample");
    let rejects = export_starting(&project, "rejects_it");
    assert_contains(&sample, &[",'=1+1,", ",'@cmd,", ",'+x,", ",'-x,"]);
    assert_contains(&rejects, &[",-6,"]);

    // Browsers get no scripts.
    project.ok("report", &["--out", "report.html"]);
    let report = project.read("report.html");
    assert!(report.contains("&lt;script&gt;"));
    assert!(!report.contains("<script"));

    // The lake gets no secrets.
    let recorded = project.lines("select settings, message from audit.runs")
        + &project.read("lake/silver/t/_delta_log/00000000000000000000.json")
        + &rejects;
    assert!(recorded.contains("${env:SOME_TOKEN}"));
    assert!(!recorded.contains("very-secret-value"));
}

fn export_starting(project: &Project, start: &str) -> String {
    let folder = "lake/exports/silver/t";
    let files = project.files_in(folder);
    let file = files.iter().find(|file| file.starts_with(start)).unwrap();
    project.read(&format!("{folder}/{file}"))
}

#[test]
fn a_closed_pipe_is_quiet() {
    let project = Project::new("bronze: {t: {path: in.csv}}");
    project.write("in.csv", "a,b\nx,1\n");
    let many_rows = "select * from generate_series(1, 1000000)";
    let commands = [
        ("run", &[][..]),
        ("sql", &[many_rows, "--format", "csv"]),
        ("status", &[]),
        ("run", &["--help"]),
    ];

    for (job, arguments) in commands {
        let mut child = project.spawn(job, arguments);
        drop(child.stdout.take());
        assert_eq!(Ran::of(child).exits(0).err, "");
    }
    assert_eq!(project.lines("select count(*) from audit.runs"), "1");
}

#[test]
fn two_hundred_rules_on_five_hundred_columns_run() {
    let names: Vec<String> = (0..500).map(|index| format!("c{index}")).collect();
    let columns: String = names.iter().map(|name| format!("{name}: int, ")).collect();
    let mut rules = String::new();
    for index in 1..200 {
        let subject = if index % 10 == 0 {
            "columns: all".into()
        } else {
            format!("column: c{index}")
        };
        rules += &format!("{{name: r{index}, {subject}, max: {}}}, ", 1000 - index);
    }
    rules += &format!("{{name: sum, sql: {} < 9999}}", names.join(" + "));
    let project = Project::new(&format!(
        "bronze: {{t: {{path: in.csv}}}}
silver: {{t: {{from: bronze.t, columns: {{{columns}}}, rules: [{rules}]}}}}"
    ));

    let mut csv = names.join(",") + "\n";
    for value in ["1", "100", "900"] {
        csv += &format!("{}\n", [value; 500].join(","));
    }
    project.write("in.csv", csv);

    project.ok("run", &[]);

    let rules = project.lines("select _rule from silver.t_rejects order by _source_row");
    assert_eq!(rules, "sum | r101");
}

#[test]
fn a_lake_of_a_newer_format_is_refused() {
    let project = Project::new("bronze: {t: {path: in.csv}}");
    project.write("in.csv", "a,b\nx,1\n");
    project.ok("bronze", &[]);

    project.edit(
        "lake/bronze/t/_delta_log/00000000000000000000.json",
        r#""medallion.formatVersion":"2""#,
        r#""medallion.formatVersion":"3""#,
    );

    project.run("bronze", &[]).exits(2).says(&["upgrade"]);
}

#[test]
fn integers_that_overflow_in_gold_are_an_error_and_not_a_wrong_sum() {
    let project = Project::new(
        "bronze: {t: {path: in.csv}}
silver: {t: {from: bronze.t, columns: {n: int}}}
gold: {g: {aggregate: {from: silver.t, measures: {m: sum(n * n)}}}}",
    );
    project.write("in.csv", "n,b\n50000,x\n1,y\n");

    project
        .run("run", &[])
        .exits(2)
        .says(&["gold.g", "overflow", "bigint"]);

    project.edit("p.yaml", "n * n", "n::bigint * n");
    project.ok("run", &[]);
    assert_eq!(project.lines("select m from gold.g"), "2500000001");

    let everywhere = "
        select n - 1, sum(n + 1), max(count(*) * 2) over (order by n - 1) from silver.t
        where n + 1 in (select n + 1 from silver.t)
        group by rollup(n - 1) order by abs(n - 1) limit 1 + 1";
    assert_eq!(project.lines(everywhere), "0,2,2 | 49999,50001,2");
}

#[test]
fn a_query_that_cannot_run_is_found_before_anything_is_written() {
    let project = Project::new(
        "bronze: {t: {path: in.csv}}
gold:
  g: {sql: select a in (select b from bronze.t) as p from bronze.t}
  h: {sql: select sum(a) from bronze.t}
  i: {aggregate: {from: bronze.t, measures: {m: a}}}",
    );
    project.write("in.csv", "a,b\nx,1\n");

    project.run("run", &[]).exits(2).says(&[
        "write it as a join",
        "give it a type",
        "must be an aggregate",
    ]);
    assert!(project.versions().is_empty());
}
