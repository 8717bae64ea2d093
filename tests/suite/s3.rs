//! Everything on S3, and S3 going wrong.

use std::io::{Read, Write};
use std::net::TcpListener;

use crate::support::s3_server::{Fault, S3Server};
use crate::support::*;

fn small(server: &S3Server) -> Project {
    let mut project = Project::new(
        "bronze: {t: {path: in.csv}}
silver: {t: {from: bronze.t, columns: {n: int}, export: true}}",
    );
    project.write("in.csv", "n,b\n1,x\nbad,y\n");
    server.serve(&mut project);
    project
}

#[test]
fn the_taxi_pipeline_on_s3_equals_the_local_run() {
    let server = S3Server::start();
    let mut local = Project::using("config/taxi.yaml");
    local.write_demo(&["--rows", "2000", "--months", "2"]);
    copy_folder(&local.path(""), &server.bucket().join("my project"));

    local.ok("run", &[]);
    let tables = [
        "silver.trips",
        "silver.trips_rejects",
        "silver.trips_conformed",
        "gold.weekly_by_borough",
        "gold.kpis",
    ];
    let expected = local.contents(&tables);
    let sample_file = "lake/exports/silver/trips/sample.csv";
    let sample = local.read(sample_file);

    server.serve(&mut local);
    local.pipeline = "s3a://bucket/my project/config/taxi.yaml".into();
    local.ok("run", &[]);

    assert_same_rows(&local.contents(&tables), &expected, "on S3");
    assert_eq!(read_text(&server.bucket().join(sample_file)), sample);

    let counts = local.peer(
        "delta_tool.py",
        &["counts", "s3://bucket/lake/silver/trips", "vendor_id"],
    );
    assert_eq!(
        format!("1,{} | 2,{}", counts[0][1], counts[1][1]),
        local.lines("select vendor_id, count(*) from silver.trips group by 1 order by 1")
    );

    server.behave();
    assert_eq!(local.ok("run", &[]).times_said("nothing new"), 8);
    for call in server.calls() {
        let reads_data = call.method == "GET" && call.uri.ends_with(".parquet");
        assert!(call.method != "PUT" && !reads_data, "{}", call.uri);
    }

    local.ok("report", &["--out", "s3://bucket/report.html"]);
    assert!(server.bucket().join("report.html").exists());
}

#[test]
fn every_object_is_encrypted() {
    for (arguments, kind, key) in [
        (["--sse", "AES256"], "AES256", None),
        (["--sse-kms-key-id", "my-key"], "aws:kms", Some("my-key")),
    ] {
        let server = S3Server::start();
        let project = small(&server);
        project.edit("p.yaml", "export: true", "export: true, max_rejected: 0");

        project.run("run", &arguments).exits(3);
        project.ok("run", &[&arguments[..], &["--force"]].concat());
        project.ok("maintain", &arguments);

        let mut puts = server.calls();
        puts.retain(|call| call.method == "PUT");
        for part in [
            "checkpoint.parquet",
            "0.json",
            "sample.csv",
            "t_blocked/part-",
        ] {
            assert!(puts.iter().any(|call| call.uri.contains(part)), "{part}");
        }
        for call in puts {
            let header = |name: &str| call.headers.get(name).map(|value| value.to_str().unwrap());
            let sent_kind = header("x-amz-server-side-encryption");
            let sent_key = header("x-amz-server-side-encryption-aws-kms-key-id");
            assert_eq!((sent_kind, sent_key), (Some(kind), key), "{}", call.uri);
        }
    }
}

#[test]
fn each_failure_says_which_it_is_and_leaks_no_credential() {
    let server = S3Server::start();
    let with = |name: &str, value: &str| {
        let mut project = small(&server);
        project.set(name, value);
        project
    };

    let no_bucket = with("MEDALLION_LAKE", "s3://absent/lake");
    assert_fails(&no_bucket, 75, "bucket does not exist");

    let wrong_key = with("AWS_SECRET_ACCESS_KEY", "wrong-secret-key");
    assert_fails(&wrong_key, 75, "refuses these credentials");

    server.misbehave(|call| (call.method == "PUT").then_some(Fault::Before(403, "AccessDenied")));
    assert_fails(&small(&server), 75, "access denied");
    server.behave();

    let mut no_keys = small(&server);
    no_keys.env.retain(|name, _| !name.contains("ACCESS_KEY"));
    assert_fails(&no_keys, 75, "no AWS credentials");

    let no_server = with("AWS_ENDPOINT_URL", CLOSED_PORT);
    assert_fails(&no_server, 75, "cannot be reached");

    server.misbehave(|call| {
        let is_conditional = call.headers.contains_key("if-none-match");
        is_conditional.then_some(Fault::IgnoreCondition)
    });
    assert_fails(&small(&server), 2, "ignores conditional puts");

    let stored = files_in(&server.bucket());
    assert!(stored.iter().all(|file| !file.contains("_delta_log")));
}

#[track_caller]
fn assert_fails(project: &Project, code: i32, words: &str) {
    let ran = project.run("run", &[]).exits(code).says(&[words]);
    for credential in ["test-access-key", "-secret-key"] {
        assert!(!ran.err.contains(credential), "{}", ran.err);
    }
}

#[test]
fn credentials_come_from_a_profile_or_a_container_role() {
    let server = S3Server::start();
    let mut project = small(&server);
    project.env.retain(|name, _| !name.contains("ACCESS_KEY"));
    project.write(
        ".aws/credentials",
        "[jobs]\naws_access_key_id = test-access-key\naws_secret_access_key = test-secret-key\n",
    );
    project.set("AWS_PROFILE", "jobs");
    project.ok("bronze", &[]);

    project.env.remove("AWS_PROFILE");
    project.set("AWS_CONTAINER_CREDENTIALS_FULL_URI", serve_role());
    project.ok("silver", &[]);
}

/// Hands out the test server's keys on loopback, as a container's agent would. Gives the URL.
fn serve_role() -> String {
    let keys = json!({
        "AccessKeyId": "test-access-key",
        "SecretAccessKey": "test-secret-key",
        "Token": "t",
        "Expiration": "2099-01-01T00:00:00Z",
    });
    let body = keys.to_string();
    let reply = format!(
        "HTTP/1.1 200 OK\r\nContent-Length: {}\r\n\r\n{body}",
        body.len()
    );

    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("http://{}/role", listener.local_addr().unwrap());
    std::thread::spawn(move || {
        for mut socket in listener.incoming().flatten() {
            let _ = socket.read(&mut [0; 4096]);
            let _ = socket.write_all(reply.as_bytes());
        }
    });
    url
}

#[test]
fn throttling_and_server_errors_are_ridden_out() {
    let server = S3Server::start();
    let project = small(&server);
    server.misbehave(|call| match call.number % 9 {
        0 => Some(Fault::Before(503, "SlowDown")),
        1 => Some(Fault::After(500)),
        _ => None,
    });

    project.ok("run", &[]);

    let counts = "
        select (select count(*) from silver.t) as a, (select count(*) from silver.t_rejects) as b,
               count(*)
        from audit.runs";
    assert_eq!(project.lines(counts), "1,1,2");
}

#[test]
fn listings_go_past_a_thousand_keys() {
    let server = S3Server::start();
    let mut project = Project::new("data: s3://bucket/in\nbronze: {t: {path: '*99.csv'}}");
    for number in 1000..2100 {
        project.write(&format!("in/{number}.csv"), format!("n,b\n{number},x\n"));
    }
    copy_folder(&project.path("in"), &server.bucket().join("in"));
    server.serve(&mut project);

    project.ok("bronze", &[]);

    assert_eq!(
        project.lines("select count(*), max(n) from bronze.t"),
        "11,2099"
    );
    let calls = server.calls();
    assert!(
        calls
            .iter()
            .any(|call| call.uri.contains("continuation-token"))
    );
}

#[test]
fn a_request_is_retried_for_as_long_as_is_asked() {
    let server = S3Server::start();
    let mut project = small(&server);
    project.set("MEDALLION_S3_RETRY", "5m");
    // More faults in a row than a count of retries would allow.
    let put_number = std::sync::atomic::AtomicUsize::new(0);
    server.misbehave(move |call| {
        if call.method != "PUT" || !call.uri.ends_with("0.json") {
            return None;
        }
        match put_number.fetch_add(1, std::sync::atomic::Ordering::Relaxed) {
            0 | 1 => Some(Fault::Before(409, "ConditionalRequestConflict")),
            2 | 3 => Some(Fault::Before(400, "RequestTimeout")),
            4 | 5 => Some(Fault::Before(503, "SlowDown")),
            _ => None,
        }
    });

    project.ok("bronze", &[]);

    assert_eq!(project.lines("select count(*) from bronze.t"), "2");
}

#[test]
fn a_bucket_has_its_own_region_payer_and_signature() {
    let server = S3Server::start();
    let project = small(&server);
    server.misbehave(|call| {
        let signature = call.headers["authorization"].to_str().unwrap();
        (!signature.contains("/eu-west-2/")).then_some(Fault::Moved("eu-west-2"))
    });
    project.ok("run", &["--requester-pays", "other,bucket"]);
    let calls = server.calls();
    assert!(
        calls
            .iter()
            .all(|call| call.headers["x-amz-request-payer"] == "requester")
    );

    // This server takes no unsigned request.
    server.behave();
    project.run("run", &["--unsigned", "bucket"]).exits(75);
    assert!(!server.calls()[0].headers.contains_key("authorization"));
    project.ok("run", &["--unsigned", "other"]);
    assert!(
        !server
            .calls()
            .last()
            .unwrap()
            .headers
            .contains_key("x-amz-request-payer")
    );
}

#[test]
fn a_run_asks_for_what_is_new_whatever_the_lakes_age() {
    let server = S3Server::start();
    let mut project = Project::new(
        "data: s3://bucket
bronze: {t: {path: 'day_*.csv'}, u: {path: '*.tsv'}}
silver: {t: {from: bronze.t, columns: {n: int}}}
gold: {g: {sql: select sum(n) as n from silver.t}}",
    );
    server.serve(&mut project);
    std::fs::write(server.bucket().join("u.tsv"), "a\tb\n1\t2\n").unwrap();

    let mut most_checkpoint_reads = 0;
    for day in 1..=44 {
        let name = format!("day_{day}.csv");
        std::fs::write(
            server.bucket().join(&name),
            format!("n,b\n{day},x\nbad,y\n"),
        )
        .unwrap();
        server.behave();
        project.ok("run", &[]);

        let calls = server.calls();
        assert!(calls.len() < 150, "{} requests on day {day}", calls.len());
        let gets = calls
            .iter()
            .filter(|call| call.method == "GET")
            .map(|call| &call.uri);
        let checkpoint_reads = gets
            .clone()
            .filter(|uri| uri.ends_with(".checkpoint.parquet"));
        most_checkpoint_reads = most_checkpoint_reads.max(checkpoint_reads.count());
        let mut fetched: Vec<&String> = gets
            .clone()
            .filter(|uri| uri.ends_with(".csv") || uri.contains("_delta_log/0"))
            .collect();
        fetched.retain(|uri| !uri.ends_with(".parquet"));
        fetched.sort();
        assert!(
            fetched.windows(2).all(|pair| pair[0] != pair[1]),
            "{fetched:?}"
        );
        for listing in gets.filter(|uri| uri.contains("list-type") && !uri.contains("delimiter")) {
            assert!(
                listing.contains("prefix=") && !listing.ends_with("prefix=lake%2F"),
                "{listing}"
            );
        }
    }
    assert!(
        (1..=4).contains(&most_checkpoint_reads),
        "{most_checkpoint_reads}"
    );

    server.behave();
    project.ok("run", &[]);
    assert!(server.calls().len() < 50, "{}", server.calls().len());
    assert_eq!(project.lines("select n from gold.g"), "990");
    let files = project.peer(
        "delta_tool.py",
        &["counts", "s3://bucket/lake/silver/t", "b"],
    );
    assert_eq!(files[0][1], 44);
    project.ok("status", &[]);
}
