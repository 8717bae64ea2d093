//! Fixed-width text and SAS labels.

use super::*;
use crate::formats::{FixedField, read_layout};

fn field(name: &str, start: usize, length: usize) -> FixedField {
    FixedField {
        name: name.into(),
        start,
        length,
    }
}

fn laid_out() -> ReadOptions {
    ReadOptions {
        layout: vec![field("id", 1, 2), field("name", 3, 6), field("tail", 9, 4)],
        ..ReadOptions::default()
    }
}

/// Without trailing blanks, as an editor leaves it.
fn laid_out_line(row: &[String]) -> String {
    let line = format!("{:>2}{:6}{:4}", row[0], row[1], row[2]);
    line.trim_end().into()
}

#[test]
fn fixed_width_round_trips_by_characters() {
    for mut rng in seeded(200) {
        let mut cell = |most| random_text(&mut rng, &["x", "é", "表", "\"", ","], most);
        let rows: Vec<Vec<String>> = (0..6)
            .map(|row| vec![row.to_string(), cell(6), cell(4)])
            .collect();
        let lines: Vec<String> = rows.iter().map(|row| laid_out_line(row)).collect();
        let text = lines.join("\r\n");
        assert_eq!(load_with(&text, "t.dat", &laid_out()).unwrap().rows, rows);
    }
    assert_survives_mutation(
        " 1Zoë   abcd\n\n 2Al\n".as_bytes(),
        "t.dat",
        &laid_out(),
        300,
    );
}

#[test]
fn layouts_are_read_by_their_headers() {
    for csv in [
        "column,start,length\nA,1,2\nB,3,4\n",
        "\u{feff}Width;Field name;Start position\r\n2;A;1\r\n4;B;3\r\n",
        "name\tstart\tend\nA\t1\t2\nB\t3\t6\n",
        "A,1,2\nB,3,4\n",
    ] {
        assert_eq!(
            read_layout(csv.as_bytes()).unwrap(),
            [field("A", 1, 2), field("B", 3, 4)],
            "{csv}"
        );
    }
    for (csv, words) in [
        ("name,start,length\nA,0,2\n", "count from 1"),
        ("A,x,2\n", "'x'"),
        ("", "no fields"),
    ] {
        let error = read_layout(csv.as_bytes()).unwrap_err();
        assert!(error.message.contains(words));
    }
}

const PROGRAM: &str = "proc format library=x; /* value no 1='No'; */\n* it's a value comment;\n\
    VALUE $Port (default=9) 'INT' = 'INT''L; FALLS  ' \"B\"=\"b\";\n\
    value n 1, 2 = Few 3 - high = 'Many' other='?';\nrun;";

#[test]
fn labels_come_from_value_statements() {
    let table = "format|code|label / port|INT|INT'L; FALLS / port|B|b / n|1|Few / \
        n|2|Few / n|3-high|Many / n|other|?";
    assert_eq!(load(PROGRAM, "t.SAS").table(), table);
    assert_refused("value n\n1='a", "t.sas", "line 2: a quote");
    assert_refused("value n 1='a'\nvalue m 2='b';", "t.sas", "no closing `;`");
    assert_refused("data x; run;", "t.sas", "no `value` statement");
    assert_survives_mutation(PROGRAM.as_bytes(), "t.sas", &ReadOptions::default(), 500);
}

/// One `code = label` of a `value` statement, with each kind of quote.
fn quoted_pair(code: &str, label: &str) -> String {
    let code = code.replace('\'', "''");
    let label = label.replace('"', "\"\"");
    format!("'{code}' = \"{label} \"\n")
}

#[test]
fn labels_round_trip() {
    let parts = ["x", "é", "'", "\"", ";", "=", ",", "/*", "*/", "("];
    for mut rng in seeded(200) {
        let mut text = || random_text(&mut rng, &parts, 6);
        let rows: Vec<Vec<String>> = (0..5).map(|_| vec!["f".into(), text(), text()]).collect();
        let pairs: String = rows
            .iter()
            .map(|row| quoted_pair(&row[1], &row[2]))
            .collect();

        let loaded = load(format!("value $f {pairs};"), "t.sas");
        assert_eq!(loaded.rows, rows);
    }
}
