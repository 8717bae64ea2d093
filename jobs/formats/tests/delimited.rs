//! Delimited text, and finding its header.

use csv::{QuoteStyle, Terminator};

use super::*;

fn headerless() -> ReadOptions {
    ReadOptions {
        header: Some(false),
        ..ReadOptions::default()
    }
}

/// A header and some rows, as the `csv` crate writes them.
fn random_csv(rng: &mut ChaCha8Rng, delimiter: u8) -> Vec<u8> {
    let parts = [
        "a",
        "7",
        " ",
        "\"",
        "\"",
        ",",
        ";",
        "\t",
        "|",
        "\n",
        "\r\n",
        "\r",
        "é",
        "表",
        "a value that is long",
    ];
    let quote_styles = [QuoteStyle::Always, QuoteStyle::Necessary];
    let terminators = [Terminator::CRLF, Terminator::Any(b'\n')];
    let mut writer = csv::WriterBuilder::new()
        .delimiter(delimiter)
        .quote_style(*quote_styles.choose(rng).unwrap())
        .terminator(*terminators.choose(rng).unwrap())
        .from_writer(Vec::new());

    let width = rng.random_range(1..6);
    let names = (0..width).map(|column| format!("c{column}"));
    writer.write_record(names).unwrap();
    for _ in 0..rng.random_range(0..12) {
        let cells = (0..width).map(|_| random_text(rng, &parts, 5));
        writer.write_record(cells).unwrap();
    }
    writer.into_inner().unwrap()
}

/// The rows that are not blank, as the `csv` crate reads them.
fn rows_by_csv_crate(bytes: &[u8], delimiter: u8) -> Vec<Vec<String>> {
    let reader = csv::ReaderBuilder::new()
        .delimiter(delimiter)
        .from_reader(bytes);
    let is_filled = |cell: &str| !cell.trim_matches([' ', '\t']).is_empty();
    reader
        .into_records()
        .map(Result::unwrap)
        .filter(|row| row.iter().any(is_filled))
        .map(|row| row.iter().map(String::from).collect())
        .collect()
}

#[test]
fn agrees_with_the_csv_crate() {
    for mut rng in seeded(400) {
        let delimiter = *b",;\t|".choose(&mut rng).unwrap();
        let bytes = random_csv(&mut rng, delimiter);
        let expected = rows_by_csv_crate(&bytes, delimiter);

        let options = ReadOptions {
            delimiter: Some(char::from(delimiter).into()),
            header: Some(true),
            ..ReadOptions::default()
        };
        let loaded = load_with(&bytes, "t.csv", &options).unwrap();
        assert_eq!(loaded.rows, expected, "{}", bytes.escape_ascii());
        assert!(loaded.unparsed.iter().all(Option::is_none));
    }
}

#[test]
fn pieces_agree_with_the_whole_on_any_text() {
    for mut rng in seeded(1500) {
        let body = random_text(
            &mut rng,
            &[
                "x", "\"", "\"", "§", "§", "¢", " ", "\n", "\r", "\r\n", "\x1a",
            ],
            60,
        );
        let mut options = limited(|limits| limits.max_row_bytes = rng.random_range(10..80));
        options.delimiter = Some("§".into());
        options.skip_rows = Some(0);

        // `load_with` makes the comparison.
        let _refused_or_not = load_with(format!("a§b\n{body}"), "t.csv", &options);
    }
}

#[test]
fn survives_mutation() {
    let text = "Title\n\nid,name,note,\r\n1,\"a, b\",\"x\ny\",\r\n2, \"é\"\"\",,\n3,c,d,\n";
    assert_survives_mutation(text.as_bytes(), "t.csv", &ReadOptions::default(), 1000);
    assert_survives_mutation(text.as_bytes(), "t.csv", &headerless(), 300);
}

#[test]
fn reads_text_as_it_gets_saved() {
    for (text, table) in [
        ("a;b\r1,5;2,5\r", "a|b / 1,5|2,5"),
        ("sep=;\na;b,c\nx;y,z", "a|b_c / x|y,z"),
        ("a\tb, c\nx\ty, z\n", "a|b_c / x|y, z"),
        ("a,tags\n1,x|y|z\n2,u|v|w\n", "a|tags / 1|x|y|z / 2|u|v|w"),
        ("name\nx;y\nz\nw\n", "name / x;y / z / w"),
        (
            " A , b \n 01 ,NA\n\n , \n\"\",\"\"\n,x\n\x1a",
            "a|b /  01 |NA / |x",
        ),
        (
            "a, b, c\n1, \"x, y\" , 5\" pipe\n",
            "a|b|c / 1|x, y| 5\" pipe",
        ),
        ("a,b,\n1,2,\n3,4\n", "a|b / 1|2 / 3|4"),
        ("a,b,,\n1,2,,\n3,4,5,\n", "a|b|column_3 / 1|2| / 3|4|5"),
        ("a,b\n1,2,\n3,,\n", "a|b / 1|2 / 3|"),
        (
            "a,b,c\n1,x,\n2,Doe, Jo,\n3,y,\n",
            "a|b|c / 1|x| / !2,Doe, Jo, / 3|y|",
        ),
        (
            "a,b\n1,2\n\u{feff}a,b\n3,4\n2 rows\n",
            "a|b / 1|2 / 3|4 / !2 rows",
        ),
        ("a,A\n1,2\n", "a|a_2 / 1|2"),
        ("a,b\n", "a|b"),
        ("\n \n", ""),
        ("", ""),
    ] {
        assert_eq!(load(text, "t.txt").table(), table, "{text:?}");
    }
}

#[test]
fn a_stray_quote_costs_one_line() {
    for (text, table) in [
        ("a,b\n1,\"x\n2,y\n3,z\n", "a|b / !1,\"x / 2|y / 3|z"),
        ("a,b\n1,\"x\n2,\"y\"\n", "a|b / !1,\"x / 2|y"),
        ("a,b\n\"x\"y,1\n2,z\n", "a|b / !\"x\"y,1 / 2|z"),
        ("a,b,c\n1,x,\"y\n2,5\",z\n", "a|b|c / !1,x,\"y / 2|5\"|z"),
        (
            "a,b,c\n1,\"x\ny\",3,4\n5,6,7\n",
            "a|b|c / !1,\"x\ny\",3,4 / 5|6|7",
        ),
    ] {
        assert_eq!(load(text, "t.csv").table(), table, "{text:?}");
    }

    let text = format!("a,b\n1,\"x\n{}", "2,y\n".repeat(50));
    let short = limited(|limits| limits.max_row_bytes = 40);
    assert_eq!(load_with(text, "t.csv", &short).unwrap().rows.len(), 51);
}

#[test]
fn skips_titles_and_records_how() {
    for (text, skip_rows, table) in [
        ("Sales\ncity,total\nRome,5\n", 1, "city|total / Rome|5"),
        (
            "Sales report,\n,\ncity,land\nRome,Italy\n",
            2,
            "city|land / Rome|Italy",
        ),
        (
            "# Exported: today\n# Source: us\na,b\nx,y\n",
            2,
            "a|b / x|y",
        ),
        ("# Exported: today\n# Source: us\nid\n1\n", 2, "id / 1"),
        (
            "\nSales, by city\nBy;Jo\n\na;b;c\n1,5;2;3\n4;5;6\n",
            4,
            "a|b|c / 1,5|2|3 / 4|5|6",
        ),
        ("Who,,Sums,\na,b,c,d\nx,y,1,2\n", 1, "a|b|c|d / x|y|1|2"),
        (
            "Our sales\nland,2019,2020\nChad,1,2\n",
            1,
            "land|2019|2020 / Chad|1|2",
        ),
    ] {
        let loaded = load(text, "t.csv");
        assert_eq!(loaded.table(), table);
        assert_eq!(loaded.survey.guesses["skip_rows"], skip_rows.to_string());
        assert!(loaded.warns_of("skip_rows"));

        let options = ReadOptions {
            skip_rows: Some(skip_rows),
            ..ReadOptions::default()
        };
        assert_eq!(load_with(text, "t.csv", &options).unwrap().table(), table);
    }
}

#[test]
fn keeps_real_headers() {
    for (text, table) in [
        ("a,b\n1,2,3\n4,5,6\n7,8\n", "a|b / !1,2,3 / !4,5,6 / 7|8"),
        ("a,b\nx,y,z,w\nu,v,w,x\n", "a|b / !x,y,z,w / !u,v,w,x"),
        ("a,b\nx,y,z\n1,2\n3,4\n", "a|b / !x,y,z / 1|2 / 3|4"),
        ("a,b,c\nx\ny\n1,2,3\n", "a|b|c / !x / !y / 1|2|3"),
        (
            "country,2019,2020\nChad,5,7.5\n",
            "country|2019|2020 / Chad|5|7.5",
        ),
        ("place,1/22/20\nChad,5\n", "place|1_22_20 / Chad|5"),
        (",value\nx,y\nz,w\n", "column_1|value / x|y / z|w"),
        (",0\n0,1.5\n1,2.5\n", "column_1|0 / 0|1.5 / 1|2.5"),
        ("#id,name\nx,y\nz,w\n", "id|name / x|y / z|w"),
        ("# of trips,city\nx,y\n", "of_trips|city / x|y"),
        (
            "a,b,c\nx,y,z\n1,2,3\n4,5,6\n",
            "a|b|c / x|y|z / 1|2|3 / 4|5|6",
        ),
        ("#id\nx\ny\n", "id / x / y"),
    ] {
        assert_eq!(load(text, "t.csv").table(), table, "{text:?}");
    }
}

#[test]
fn names_the_option_that_settles_an_ambiguity() {
    for (text, option) in [
        (
            "1970-01-01,27.1,Abidjan\n1971-01-01,26.6,Abidjan\n",
            "`header: false`",
        ),
        ("Chad,2019\nMali,2020\n", "`header: false`"),
        ("name\nDoe,Jo\nRoe,Al\n", "`skip_rows: 1`"),
        ("name;price, EUR\nx;1,5\n", "`delimiter`"),
        ("AK    Alaska\nDE    Delaware\n", "`layout`"),
        ("a,\"b\n1,2\n", "line 1: the header has a stray quote"),
    ] {
        assert_refused(text, "t.csv", option);
    }
}

#[test]
fn names_columns_without_a_header() {
    let named = |names: &[&str]| ReadOptions {
        names: names.iter().map(|name| name.to_string()).collect(),
        ..headerless()
    };
    assert_eq!(
        load_with("1,2\n3,4\n", "t", &headerless()).unwrap().table(),
        "column_1|column_2 / 1|2 / 3|4"
    );
    assert_eq!(
        load_with("1,2\n", "t", &named(&["A"])).unwrap().table(),
        "a|column_2 / 1|2"
    );
    assert_eq!(
        load_with("1,2,\n", "t", &named(&["a", "b"]))
            .unwrap()
            .table(),
        "a|b / 1|2"
    );
    assert_refused_with("1,2\n", "t", &named(&["a", "b", "c"]), "`names` lists 3");
}

#[test]
fn refuses_what_is_past_a_limit() {
    let short = limited(|limits| limits.max_row_bytes = 20);
    assert_refused_with(
        format!("a,b\n1,2\n3,{}\n", "x".repeat(30)),
        "t.csv",
        &short,
        "line 3: a row is longer than 20",
    );
    assert_refused_with(
        format!("a,b\n1,\"{}\"\n", "x\n".repeat(30)),
        "t.csv",
        &short,
        "limits.max_row_bytes",
    );

    let narrow = limited(|limits| limits.max_columns = 2);
    assert_refused_with("a,b,c\n1,2,3\n", "t.csv", &narrow, "limits.max_columns");
    assert_eq!(
        load_with("a,b\n1,2\n", "t.csv", &narrow)
            .unwrap()
            .rows
            .len(),
        1
    );
}

#[test]
fn long_files_come_in_batches_and_pieces() {
    let text = format!("a,b\n{}3\n", "1,2\n".repeat(40_000));
    let sizes = TextSizes {
        piece_bytes: 100_000,
        ..TextSizes::default()
    };
    let loaded = load_all(text.as_bytes(), "t.csv", &ReadOptions::default(), sizes)
        .unwrap()
        .remove(0);
    assert_eq!(loaded.survey.pieces.len(), 2);
    assert_eq!(
        loaded.unparsed.iter().position(Option::is_some),
        Some(40_000)
    );
}
