//! Loading files once each, losing nothing.

use std::io::{BufRead, BufReader, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::{Arc, Mutex};

use crate::support::*;

fn project(settings: &str) -> Project {
    Project::new(&format!(
        "bronze: {{t: {{path: in, {settings}}}}}\nsilver: {{t: {{from: bronze.t}}}}"
    ))
}

const ROWS: &str = "select _source_file, a from bronze.t order by _source_file, _source_row";

#[test]
fn a_file_is_loaded_once_by_its_content() {
    let project = project("");
    project.write("in/1.csv", "a,b\nx,1\ny,\n");
    project
        .ok("bronze", &[])
        .says(&["2 rows from 1 file", "50.0%"]);

    project.write("in/1.csv", project.read("in/1.csv"));
    project.ok("bronze", &[]).says(&["nothing new"]);
    assert_eq!(project.versions()["bronze/t"], 1);

    project.write("in/2.csv", project.read("in/1.csv"));
    project
        .ok("bronze", &[])
        .says(&["in/2.csv is identical to in/1.csv"]);

    project.write("in/1.csv", "a,b\nz,1\nw,\n");
    project
        .ok("bronze", &[])
        .says(&["in/1.csv has changed; its 2 rows are replaced"]);
    assert_eq!(
        project.lines(ROWS),
        "in/1.csv,z | in/1.csv,w | in/2.csv,x | in/2.csv,y"
    );
    assert_eq!(project.versions()["bronze/t"], 3);

    project.remove("in");
    project
        .ok("bronze", &[])
        .says(&["nothing new", "no file matches"]);
    project
        .run("bronze", &["--full-refresh"])
        .exits(4)
        .says(&["in/1.csv", "--drop-missing"]);

    project
        .run("bronze", &["--forget", "in/3.csv"])
        .exits(2)
        .says(&["did you mean"]);
    project.ok("bronze", &["--forget", "in/2.csv"]);
    assert_eq!(project.lines(ROWS), "in/1.csv,z | in/1.csv,w");

    project.edit("p.yaml", "path: in,", "path: in, delimiter: ';'");
    project
        .run("bronze", &[])
        .exits(4)
        .says(&["format options"]);
    project.ok("bronze", &["--drop-missing"]);
    assert_eq!(project.lines(ROWS), "");
}

#[test]
fn the_record_survives_checkpoints_and_the_loss_of_old_log_entries() {
    let project = project("");
    for number in 0..2000 {
        project.write(&format!("in/{number}.csv"), format!("a,b\nx{number},1\n"));
    }
    project
        .ok("bronze", &[])
        .says(&["2,000 rows from 2,000 files (version 0)"]);

    project.ok("maintain", &["--retain", "0"]);
    let first_entry = "lake/bronze/t/_delta_log/00000000000000000000.json";
    assert!(!project.path(first_entry).exists());
    project.ok("bronze", &[]).says(&["nothing new"]);

    project.write("in/7.csv", "a,b\nnew,1\n");
    project.ok("bronze", &[]);
    assert_eq!(
        project.lines("select count(*), count(distinct a), min(a) from bronze.t"),
        "2000,2000,new"
    );
}

#[test]
fn changed_files_and_new_columns_follow_their_settings() {
    let cases = [
        (
            "on_changed_file: keep_both",
            0,
            "in/1.csv,x, | in/1.csv#2,y,",
        ),
        ("on_changed_file: fail", 4, "in/1.csv,x,"),
        ("on_new_column: fail", 4, "in/1.csv,x,"),
        (
            "on_new_column: rescue",
            0,
            r#"in/1.csv,y,"{""new"":""2""}""#,
        ),
    ];
    for (settings, code, rows) in cases {
        let project = project(settings);
        project.write("in/1.csv", "a,b\nx,1\n");
        project.ok("bronze", &[]);

        project.write("in/1.csv", "NEW,A\n2,y\n");
        project.run("bronze", &[]).exits(code);
        assert_eq!(
            project.lines("select _source_file, a, _rescued from bronze.t order by 1"),
            rows,
            "{settings}"
        );
    }
}

#[test]
fn a_snapshot_mirrors_its_files_but_not_an_empty_folder() {
    let project = project("mode: snapshot");
    project
        .run("bronze", &[])
        .exits(4)
        .says(&["no file matches"]);

    for file in ["in/1.csv", "in/2.csv"] {
        project.write(file, format!("a,b\n{file},1\n"));
    }
    project.ok("run", &[]);

    project.remove("in/1.csv");
    project.ok("run", &[]);
    assert_eq!(project.lines("select a from silver.t"), "in/2.csv");

    project.remove("in/2.csv");
    project.run("run", &[]).exits(4).says(&["allow_empty"]);

    project.edit("p.yaml", "snapshot", "snapshot, allow_empty: true");
    project.ok("run", &[]);
    assert_eq!(project.lines("select count(a) from silver.t"), "0");
}

fn gzipped(bytes: &[u8]) -> Vec<u8> {
    let mut gzip = flate2::write::GzEncoder::new(Vec::new(), Default::default());
    gzip.write_all(bytes).unwrap();
    gzip.finish().unwrap()
}

fn zstd_of(text: &str) -> Vec<u8> {
    zstd::encode_all(text.as_bytes(), 1).unwrap()
}

fn zipped(members: &[(&str, &str)]) -> Vec<u8> {
    let mut zip = zip::ZipWriter::new(std::io::Cursor::new(Vec::new()));
    let options = zip::write::SimpleFileOptions::default();
    for (name, text) in members {
        zip.start_file(*name, options).unwrap();
        zip.write_all(text.as_bytes()).unwrap();
    }
    zip.finish().unwrap().into_inner()
}

fn workbook() -> Vec<u8> {
    let mut book = rust_xlsxwriter::Workbook::new();
    let sheet = book.add_worksheet();
    sheet.write_row(0, 0, ["a", "b"]).unwrap();
    sheet.write(1, 0, "xlsx").unwrap();
    sheet.write(1, 1, 4).unwrap();
    book.save_to_buffer().unwrap()
}

fn utf16(text: &str) -> Vec<u8> {
    text.encode_utf16().flat_map(u16::to_le_bytes).collect()
}

#[test]
fn formats_archives_and_folders_meet_in_one_table() {
    let project = project("");
    let with_title = gzipped(b"Report\n\n A ;b;B\r\ngz;1;2\r\n");
    project.write("in/year=2024/city=S%C3%A3o/1.csv.gz", with_title);
    project.write(
        "in/2.jsonl.zst",
        zstd_of(r#"{"a": "zst", "b": {"c": 1.50}}"#),
    );
    let members = [
        ("x.json", r#"[{"a": "zip"}]"#),
        ("__MACOSX/._x.json", "junk"),
    ];
    project.write("in/3.zip", zipped(&members));
    project.write("in/4.xlsx", workbook());
    project.write("in/5.txt", utf16("\u{feff}a\tb\nutf16 é\t5\n"));

    let delta_rows = r#"[{"A": "delta", "b": 6}, {"A": "gone", "b": 0}]"#;
    project.peer("delta_tool.py", &["append", "in/6", delta_rows]);
    project.peer("delta_tool.py", &["delete", "in/6", "b = 0"]);

    let clutter = [
        "_SUCCESS",
        ".hidden.csv",
        "7.csv.part",
        "8.csv.crdownload",
        "README.md",
    ];
    for name in clutter {
        project.write(&format!("in/{name}"), "junk");
    }

    let loaded = project
        .ok("bronze", &["--json"])
        .says(&["two columns are named b"])
        .table("bronze.t");

    assert_eq!(
        loaded["guesses"]["in/year=2024/city=S%C3%A3o/1.csv.gz"]["delimiter"],
        ";"
    );
    let rows = [
        r#"in/2.jsonl.zst,zst,"{""c"": 1.50}",,,"#,
        "in/3.zip/x.json,zip,,,,",
        "in/4.xlsx,xlsx,4,,,",
        "in/5.txt,utf16 é,5,,,",
        "in/6,delta,6,,,",
        "in/year=2024/city=S%C3%A3o/1.csv.gz,gz,1,2,2024,São",
    ];
    assert_eq!(
        project.lines("select _source_file, a, b, b_2, year, city from bronze.t order by 1"),
        rows.join(" | ")
    );
    project.ok("bronze", &[]).says(&["nothing new"]);
}

#[test]
fn types_widen_without_loss_and_narrow_again() {
    let project = Project::new(
        "bronze: {t: {path: \"${files}\", mode: snapshot}, kinds: {path: kinds.parquet}}
vars: {files: in}
silver: {kinds: {from: bronze.kinds}}",
    );
    project.peer("make_parquet.py", &[]);
    project.write("in/c.csv", "n,at\n03,soon\n");

    let query = "
        select n, big, at, later, _rescued, arrow_typeof(n) as kind
        from bronze.t order by _source_file";
    let a = "1,1152921504606846977,2024-05-01T12:00:00,,";
    let b = r#"2.5,0.5,2024-05-01T12:00:00,7,"{""at"":""2024-05-01T12:00:00.000000001""}""#;
    let steps = [
        ("in/a*", format!("{a},Int32")),
        ("in/[ab]*", format!("{a},Float64 | {b},Float64")),
        (
            "in",
            format!("{a},Utf8View | {b},Utf8View | 03,,soon,,,Utf8View"),
        ),
        ("in/a*", format!("{a},Int32")),
    ];
    for (files, expected) in steps {
        project.ok("run", &["--var", &format!("files={files}")]);
        assert_eq!(project.lines(query), expected);
        project.peer("read_back.py", &["bronze.t"]);
    }

    let kinds = json!({
        "unsigned": 18_446_744_073_709_551_615_u64,
        "money": 1.5,
        "clock": "01:02:03",
        "tags": ["x", null],
        "point": {"x": 1, "when": "2024-05-01T12:00:00"},
        "pairs": {"k": 1},
        "bytes": "00ff",
        "coded": "red",
        "zoned": "2024-05-01T12:00:00Z",
    });
    assert_eq!(
        project.rows("select * except (_source_file, _source_row, _warnings) from silver.kinds"),
        [kinds]
    );
}

#[test]
fn awkward_values_do_not_make_other_readers_skip_rows() {
    let project =
        Project::new("bronze: {a: {path: bounded.parquet}, b: {path: unbounded.parquet}}");
    project.peer("make_parquet.py", &[]);

    project.ok("bronze", &[]);

    let read = project.peer("read_back.py", &["bronze.a", "bronze.b"]);
    assert_eq!(read["bronze.b"]["rows"], 2);
    let log = |table: &str| project.read(&format!("lake/bronze/{table}/_delta_log/{:020}.json", 0));
    assert!(log("a").contains("minValues"));
    assert!(!log("b").contains("minValues"));
}

#[test]
fn copied_chunks_equal_encoded_ones_and_damage_is_noticed() {
    let project =
        Project::new("bronze: {copied: {path: snappy.parquet}, encoded: {path: gzip.parquet}}");
    project.peer("make_parquet.py", &[]);
    project.ok("bronze", &[]);

    let whole = std::fs::read(project.path("snappy.parquet")).unwrap();
    let table = project.path("lake/bronze/copied");
    let data_file = files_in(&table).pop().unwrap();
    let stored = std::fs::read(table.join(data_file)).unwrap();
    let copied = memchr::memmem::find(&stored, &whole[20_000..30_000]);
    assert!(copied.is_some(), "the chunks were not copied");

    let columns = "whole, real, text, time, flag, _source_row";
    let in_both = format!(
        "select count(*)
         from (select {columns} from bronze.copied intersect select {columns} from bronze.encoded)"
    );
    assert_eq!(project.lines(&in_both), "30000");
    project.peer("read_back.py", &["bronze.copied", "bronze.encoded"]);

    let overwritten = [&whole[..25_000], &[0xAA; 8], &whole[25_008..]].concat();
    let cut_short = whole[..whole.len() / 2].to_vec();
    for damaged in [overwritten, cut_short] {
        project.write("snappy.parquet", damaged);
        project
            .run("bronze", &[])
            .exits(4)
            .says(&["snappy.parquet"]);
    }
    assert_eq!(project.versions()["bronze/copied"], 1);
    // The log entry, the data file, the load's record and the head.
    assert_eq!(files_in(&table).len(), 4);
}

#[test]
fn a_bad_file_stops_the_load_unless_it_is_skipped_on_record() {
    let project = project("");
    project.write("in/good.csv", "a,b\nx,1\nragged,1,2\n");
    project.write("in/bad.parquet", "PAR1 cut short");

    project
        .run("bronze", &[])
        .exits(4)
        .says(&["in/bad.parquet", "--skip-bad-files"]);
    assert!(project.versions().is_empty());

    project.ok("run", &["--skip-bad-files"]);
    let runs = "
        select status, details like '%in/bad.parquet%' from audit.runs
        where job = 'bronze' order by finished_at";
    assert_eq!(project.lines(runs), "failed,false | published,true");
    assert_eq!(
        project.lines("select _rule, _rescued from silver.t_rejects"),
        r#"valid_types,"{""_raw"":""ragged,1,2""}""#
    );
}

#[test]
fn each_limit_refuses_by_name_and_can_be_raised() {
    let cases = [
        ("max_row_bytes: 8", "x.csv", "a,b\nlong enough,1\n"),
        ("max_columns: 1", "x.csv", "a,b\nx,1\n"),
        ("max_nesting: 2", "x.json", r#"[{"a": [[[1]]]}]"#),
    ];
    for (limit, file, content) in cases {
        let project = project(&format!("limits: {{{limit}}}"));
        project.write(&format!("in/{file}"), content);

        let (name, _) = limit.split_once(':').unwrap();
        project.run("bronze", &[]).exits(4).says(&[name]);

        project.edit("p.yaml", limit, &format!("{limit}00"));
        project.ok("bronze", &[]);
    }

    let project = project("");
    let row = format!("{},1\n", "x".repeat(1000));
    let bomb = zstd_of(&format!("a,b\n{}", row.repeat(70_000)));
    project.write("in/x.csv.zst", bomb);
    project.run("bronze", &[]).exits(4).says(&["max_expansion"]);
    project
        .run("bronze", &["--max-yaml-bytes", "10"])
        .exits(2)
        .says(&["--max-yaml-bytes"]);
}

#[test]
fn a_url_is_fetched_once_and_its_query_is_not_recorded() {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("http://{}", listener.local_addr().unwrap());
    let methods = Arc::new(Mutex::new(Vec::new()));
    let seen = methods.clone();
    std::thread::spawn(move || {
        for socket in listener.incoming().flatten() {
            let request = request_line(&socket);
            seen.lock().unwrap().push(request[..4].trim().to_string());
            reply(socket, &request);
        }
    });
    let project = Project::new(&format!(
        "bronze: {{t: {{path: \"{url}/${{file}}\"}}}}\nvars: {{file: t.csv?key=hush}}"
    ));

    project
        .run("bronze", &["--var", "file=other.csv"])
        .exits(4)
        .says(&["other.csv"]);
    project.ok("bronze", &[]);
    project.ok("bronze", &[]).says(&["nothing new"]);

    assert_eq!(project.lines(ROWS), format!("{url}/t.csv,x"));
    assert_eq!(*methods.lock().unwrap(), ["HEAD", "HEAD", "GET", "HEAD"]);
}

/// Reads the headers too.
fn request_line(socket: &TcpStream) -> String {
    let lines = BufReader::new(socket).lines().map_while(Result::ok);
    let mut head: Vec<String> = lines.take_while(|line| !line.is_empty()).collect();
    head.remove(0)
}

/// As a web server with one file.
fn reply(mut socket: TcpStream, request: &str) {
    let is_found = request.contains("/t.csv?key=hush");
    let status = if is_found { "200 OK" } else { "404 Not Found" };
    let body = if request.starts_with("GET") {
        "a,b\nx,1\n"
    } else {
        ""
    };
    let _ = write!(
        socket,
        "HTTP/1.1 {status}\r\nETag: \"1\"\r\nContent-Length: 8\r\nConnection: close\r\n\r\n{body}"
    );
}

#[test]
fn a_glob_may_be_longer_than_a_file_name() {
    let names: Vec<String> = (0..60)
        .map(|number| format!("month-{number}.csv"))
        .collect();
    let project = Project::new(&format!(
        "bronze: {{t: {{path: '{{{}}}'}}}}",
        names.join(",")
    ));
    project.write("month-59.csv", "a,b\nx,1\n");

    let loaded = project.ok("bronze", &["--json"]).table("bronze.t");

    assert_eq!(loaded["rows_read"], 1);
}
