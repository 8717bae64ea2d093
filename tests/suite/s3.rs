//! Everything on S3, and S3 going wrong.

use crate::support::s3_server::{Fault, S3Server};
use crate::support::*;

fn small(server: &S3Server) -> Project {
    let mut project = Project::new(
        "bronze: {t: {path: in.csv}}\nsilver: {t: {from: bronze.t, columns: {n: int}, export: true}}",
    );
    project.write("in.csv", "n,b\n1,x\nbad,y\n");
    server.serve(&mut project);
    project
}

#[test]
fn the_taxi_pipeline_on_s3_equals_the_local_run() {
    let (server, mut local) = (S3Server::start(), Project::using("config/taxi.yaml"));
    local
        .medallion(&[
            "demo",
            "--sample-only",
            "--dir",
            ".",
            "--rows",
            "2000",
            "--months",
            "2",
        ])
        .exits(0);
    copy_folder(&local.path(""), &server.bucket().join("my project"));
    local.ok("run", &[]);
    let tables = [
        "silver.trips",
        "silver.trips_rejects",
        "silver.trips_conformed",
        "gold.weekly_by_borough",
        "gold.kpis",
    ];
    let (expected, sample) = (
        local.contents(&tables),
        local.read("lake/exports/silver/trips/sample.csv"),
    );

    server.serve(&mut local);
    local.pipeline = "s3a://bucket/my project/config/taxi.yaml".into();
    local.ok("run", &[]);
    assert_same_rows(&local.contents(&tables), &expected, "on S3");
    assert_eq!(
        std::fs::read_to_string(server.bucket().join("lake/exports/silver/trips/sample.csv"))
            .unwrap(),
        sample
    );
    let counts = local.peer(
        "delta_tool.py",
        &["counts", "s3://bucket/lake/silver/trips", "vendor_id"],
    );
    assert_eq!(
        format!("1,{} | 2,{}", counts[0][1], counts[1][1]),
        local.lines("select vendor_id, count(*) from silver.trips group by 1 order by 1")
    );

    server.misbehave(|_| None);
    assert_eq!(local.ok("run", &[]).out.matches("nothing new").count(), 8);
    assert!(
        server.calls().iter().all(|call| call.method != "PUT"
            && !(call.method == "GET" && call.uri.ends_with(".parquet")))
    );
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
        let puts: Vec<_> = server
            .calls()
            .into_iter()
            .filter(|call| call.method == "PUT")
            .collect();
        assert!(
            [
                "checkpoint.parquet",
                "0.json",
                "sample.csv",
                "t_blocked/part-"
            ]
            .iter()
            .all(|part| puts.iter().any(|call| call.uri.contains(part)))
        );
        for call in puts {
            let header = |name: &str| {
                call.headers
                    .get(format!("x-amz-server-side-encryption{name}"))
                    .map(|value| value.to_str().unwrap())
            };
            assert_eq!(
                (header(""), header("-aws-kms-key-id")),
                (Some(kind), key),
                "{}",
                call.uri
            );
        }
    }
}

#[test]
fn each_failure_says_which_it_is_and_leaks_no_credential() {
    let server = S3Server::start();
    let fails = |change: &dyn Fn(&mut Project), code: i32, words: &str| {
        let mut project = small(&server);
        change(&mut project);
        let ran = project.run("run", &[]).exits(code).says(&[words]);
        assert!(
            !ran.err.contains("test-access-key") && !ran.err.contains("-secret-key"),
            "{}",
            ran.err
        );
        server.misbehave(|_| None);
    };
    fails(
        &|project| project.set("MEDALLION_LAKE", "s3://absent/lake"),
        75,
        "bucket does not exist",
    );
    fails(
        &|project| project.set("AWS_SECRET_ACCESS_KEY", "wrong-secret-key"),
        75,
        "refuses these credentials",
    );
    fails(
        &|_| {
            server.misbehave(|call| {
                (call.method == "PUT").then_some(Fault::Before(403, "AccessDenied"))
            })
        },
        75,
        "access denied",
    );
    fails(
        &|project| project.env.retain(|name, _| !name.contains("ACCESS_KEY")),
        75,
        "no AWS credentials",
    );
    fails(
        &|project| project.set("AWS_ENDPOINT_URL", "http://127.0.0.1:9"),
        75,
        "cannot be reached",
    );
    fails(
        &|_| {
            server.misbehave(|call| {
                call.headers
                    .contains_key("if-none-match")
                    .then_some(Fault::IgnoreCondition)
            })
        },
        2,
        "ignores conditional puts",
    );
    assert!(
        files_in(&server.bucket())
            .iter()
            .all(|file| !file.contains("_delta_log"))
    );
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
    let listener = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    project.set(
        "AWS_CONTAINER_CREDENTIALS_FULL_URI",
        format!("http://{}/role", listener.local_addr().unwrap()),
    );
    std::thread::spawn(move || {
        for mut socket in listener.incoming().flatten() {
            let keys = json!({"AccessKeyId": "test-access-key", "SecretAccessKey": "test-secret-key", "Token": "t", "Expiration": "2099-01-01T00:00:00Z"}).to_string();
            let _ = std::io::Read::read(&mut socket, &mut [0; 4096]);
            let _ = std::io::Write::write_all(
                &mut socket,
                format!(
                    "HTTP/1.1 200 OK\r\nContent-Length: {}\r\n\r\n{keys}",
                    keys.len()
                )
                .as_bytes(),
            );
        }
    });
    project.ok("silver", &[]);
}

#[test]
fn throttling_and_server_errors_are_ridden_out() {
    let server = S3Server::start();
    let project = small(&server);
    server.misbehave(|call| {
        [
            Some(Fault::Before(503, "SlowDown")),
            Some(Fault::After(500)),
        ]
        .get(call.number % 9)
        .copied()
        .flatten()
    });
    project.ok("run", &[]);
    assert_eq!(
        project.lines(
            "select (select count(*) from silver.t) as a, (select count(*) from silver.t_rejects) as b, count(*) from audit.runs"
        ),
        "1,1,2"
    );
}

#[test]
fn listings_go_past_a_thousand_keys() {
    let (server, mut project) = (
        S3Server::start(),
        Project::new("data: s3://bucket/in\nbronze: {t: {path: '*99.csv'}}"),
    );
    (1000..2100).for_each(|number| {
        project.write(&format!("in/{number}.csv"), format!("n,b\n{number},x\n"))
    });
    copy_folder(&project.path("in"), &server.bucket().join("in"));
    server.serve(&mut project);
    project.ok("bronze", &[]);
    assert_eq!(
        project.lines("select count(*), max(n) from bronze.t"),
        "11,2099"
    );
    assert!(
        server
            .calls()
            .iter()
            .any(|call| call.uri.contains("continuation-token"))
    );
}
