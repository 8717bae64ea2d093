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

#[test]
fn fixed_width_round_trips_by_characters() {
    for mut rng in seeded(200) {
        let mut cell = |most| random_text(&mut rng, &["x", "é", "表", "\"", ","], most);
        let rows: Vec<Vec<String>> = (0..6)
            .map(|row| vec![row.to_string(), cell(6), cell(4)])
            .collect();
        let lines = rows.iter().map(|row| {
            format!("{:>2}{:6}{:4}", row[0], row[1], row[2])
                .trim_end()
                .to_string()
        });
        let text = lines.collect::<Vec<_>>().join("\r\n");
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
        assert!(
            read_layout(csv.as_bytes())
                .unwrap_err()
                .message
                .contains(words)
        );
    }
}

const PROGRAM: &str = "proc format library=x; /* value no 1='No'; */\n* it's a value comment;\n\
    VALUE $Port (default=9) 'INT' = 'INT''L; FALLS  ' \"B\"=\"b\";\n\
    value n 1, 2 = Few 3 - high = 'Many' other='?';\nrun;";

#[test]
fn labels_come_from_value_statements() {
    let table = "format|code|label / port|INT|INT'L; FALLS / port|B|b / n|1|Few / n|2|Few / n|3-high|Many / n|other|?";
    assert_eq!(load(PROGRAM, "t.SAS").table(), table);
    assert_refused(
        "value n\n1='a",
        "t.sas",
        &ReadOptions::default(),
        "line 2: a quote",
    );
    assert_refused(
        "value n 1='a'\nvalue m 2='b';",
        "t.sas",
        &ReadOptions::default(),
        "no closing `;`",
    );
    assert_refused(
        "data x; run;",
        "t.sas",
        &ReadOptions::default(),
        "no `value` statement",
    );
    assert_survives_mutation(PROGRAM.as_bytes(), "t.sas", &ReadOptions::default(), 500);
}

#[test]
fn labels_round_trip() {
    for mut rng in seeded(200) {
        let mut text = || {
            random_text(
                &mut rng,
                &["x", "é", "'", "\"", ";", "=", ",", "/*", "*/", "("],
                6,
            )
        };
        let rows: Vec<Vec<String>> = (0..5).map(|_| vec!["f".into(), text(), text()]).collect();
        let pair = |row: &Vec<String>| {
            format!(
                "'{}' = \"{} \"\n",
                row[1].replace('\'', "''"),
                row[2].replace('"', "\"\"")
            )
        };
        assert_eq!(
            load(
                format!("value $f {};", rows.iter().map(pair).collect::<String>()),
                "t.sas"
            )
            .rows,
            rows
        );
    }
}
