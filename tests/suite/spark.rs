//! Spark's answers, as `tests/spark/record.py` recorded them.

use serde_json::json;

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
