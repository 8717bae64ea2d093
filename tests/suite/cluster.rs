//! A scheduler and executors as separate processes on loopback, with the lake on S3.

use std::net::{TcpListener, TcpStream};
use std::process::Child;
use std::sync::mpsc;
use std::time::Duration;

use crate::shop;
use crate::support::s3_server::S3Server;
use crate::support::*;

struct Cluster {
    url: String,
    /// The scheduler, then the executors.
    processes: Vec<Child>,
    home: Project,
}

impl Cluster {
    fn start(server: &S3Server, executors: usize) -> Cluster {
        let mut home = Project::using("");
        server.serve(&mut home);
        home.set("TMPDIR", home.path("").display());
        home.set(
            "MEDALLION_LOG",
            "medallion=info,ballista_executor::executor_server=info",
        );

        let address = free_address();
        let mut cluster = Cluster {
            url: format!("http://{address}"),
            processes: Vec::new(),
            home,
        };
        cluster.launch(&["scheduler", "--bind", &address, "--executor-timeout", "6s"]);
        wait_until(|| TcpStream::connect(&address).is_ok());

        for _ in 0..executors {
            cluster.add_executor();
        }
        cluster
    }

    fn launch(&mut self, arguments: &[&str]) {
        let log = self.home.path(&format!("{}.log", self.processes.len()));
        let mut command = self.home.command(program("medallion"));
        command
            .args(arguments)
            .stderr(std::fs::File::create(log).unwrap());
        self.processes.push(command.spawn().unwrap());
    }

    fn add_executor(&mut self) {
        let url = self.url.clone();
        let process = self.processes.len();
        self.launch(&["executor", "--scheduler", &url, "--threads", "1"]);
        wait_until(|| self.log(process).contains("registration succeed"));
    }

    fn log(&self, process: usize) -> String {
        self.home.read(&format!("{process}.log"))
    }
}

impl Drop for Cluster {
    fn drop(&mut self) {
        for process in &mut self.processes {
            let _ = process.kill();
            let _ = process.wait();
        }
    }
}

fn free_address() -> String {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    listener.local_addr().unwrap().to_string()
}

#[track_caller]
fn wait_until(is_done: impl Fn() -> bool) {
    for _ in 0..3000 {
        if is_done() {
            return;
        }
        std::thread::sleep(Duration::from_millis(20));
    }
    panic!("a minute's wait was not enough");
}

/// A demo's sample, and the rows of these tables after a local run.
fn sample(demo: &str, tables: &[&str], server: &S3Server) -> (Project, Vec<String>) {
    let mut project = Project::using(format!("config/{demo}.yaml"));
    project.write_demo(&[demo, "--rows", "1500", "--months", "4"]);
    // A table of one small file is one task, which could not occupy two executors.
    match demo {
        "urban" => split_in_two(&project, "data/urban/yellow_tripdata_2015"),
        "census" => split_in_two(&project, "data/census/2010_block"),
        _ => {}
    }

    project.ok("run", &[]);
    let expected = project.contents(tables);

    server.serve(&mut project);
    project.set("MEDALLION_LAKE", format!("s3://bucket/{demo}"));
    (project, expected)
}

fn split_in_two(project: &Project, stem: &str) {
    let text = project.read(&format!("{stem}.csv"));
    let lines: Vec<&str> = text.split_inclusive('\n').collect();
    let header = lines[0];
    let (first, second) = lines.split_at(lines.len() / 2);

    project.write(&format!("{stem}.csv"), first.concat());
    project.write(
        &format!("{stem}_more.csv"),
        header.to_string() + &second.concat(),
    );
}

const TAXI: &[&str] = &[
    "bronze.trips",
    "silver.trips",
    "silver.trips_rejects",
    "silver.trips_conformed",
    "gold.weekly_by_borough",
    "gold.kpis",
];

const URBAN: &[&str] = &[
    "silver.cabs",
    "silver.collisions",
    "gold.bike_activity",
    "gold.correlations",
];

const CENSUS: &[&str] = &[
    "gold.counts_on_2010_areas",
    "gold.counts_on_2010_areas_unallocated",
    "gold.time_series",
];

const I94: &[&str] = &[
    "silver.arrivals_rejects",
    "silver.city_temperatures_rejects",
    "gold.arrivals_with_temperature",
    "gold.unmatched_ports",
];

#[test]
fn every_pipeline_gives_the_same_tables_and_both_executors_work_in_each_layer() {
    let server = S3Server::start();
    let cluster = Cluster::start(&server, 2);
    let pipelines = [
        ("taxi", TAXI),
        ("urban", URBAN),
        ("census", CENSUS),
        ("i94", I94),
    ];
    for (demo, tables) in pipelines {
        let (project, expected) = sample(demo, tables, &server);
        let log_lengths = [1, 2].map(|executor| (executor, cluster.log(executor).len()));

        project.ok("run", &["--cluster", &cluster.url]);

        assert_same_rows(&project.contents(tables), &expected, demo);
        for (executor, length_before) in log_lengths {
            let logged = &cluster.log(executor)[length_before..];
            for stage in ["load", "check", "write"] {
                let ran_it = logged.contains(&format!("running {stage}\n"));
                assert!(ran_it, "{demo}: an executor ran no {stage}");
            }
        }
    }
}

#[test]
fn the_taxi_pipeline_in_sparks_dialect_gives_the_same_tables_here_and_on_the_cluster() {
    let server = S3Server::start();
    let cluster = Cluster::start(&server, 2);
    let (mut project, expected) = sample("taxi", TAXI, &server);
    let file = "config/taxi.yaml";
    project.edit(file, "\nbronze:", "\nsql_dialect: spark\nbronze:");
    project.edit(
        file,
        "to_unixtime(dropoff_at) - to_unixtime(pickup_at)) / 60.0",
        "bigint(dropoff_at) - unix_timestamp(pickup_at)) / 60",
    );
    project.edit(
        file,
        "100.0 * count(*) filter (where pickup_hour b",
        "100D * count(*) filter (where pickup_hour b",
    );
    project.edit(file, "100.0 * count(*)", "100D * count(*)");
    // A lambda travels as its tree, and an executor compiles it again.
    project.edit(
        file,
        "sum(total_amount) / sum",
        "sum(aggregate(array(total_amount), 0D, (sum, x) -> sum + x)) / sum",
    );

    for (lake, flags) in [("here", &[][..]), ("there", &["--cluster", &cluster.url])] {
        project.set("MEDALLION_LAKE", format!("s3://bucket/{lake}"));
        project.ok("run", flags);
        assert_same_rows(&project.contents(TAXI), &expected, lake);
    }
}

const REWRITTEN_QUERIES: &str = "\
bronze: {points: {path: points.csv}}
silver: {points: {from: bronze.points, columns: {n: long, k: long}}}
gold:
  bands: {sql: 'select value * 500 as low, value * 500 + 700 as high from generate_series(0, 200)'}
  ranges:
    sql: >
      select low, count(*) as n from silver.points join gold.bands on n between low and high
      group by low
  windows:
    sql: >
      select k, sum(so_far) as so_far, sum(earlier * place) as earlier
      from (select k, sum(n) over w as so_far, lag(n) over w as earlier, rank() over w as place
            from silver.points window w as (partition by k order by n))
      group by k
  medians:
    sql: >
      select k, median(n) as a, median(-n) as b, median(n % 11) as c, median(n % 13) as d
      from silver.points group by k
  repeats:
    sql: >
      with kinds as (select k, count(distinct n % (k + 1)) as n from silver.points group by k)
      select k from kinds where n > (select avg(n) from kinds)";

#[test]
fn queries_that_we_rewrite_give_the_same_rows_on_the_cluster() {
    const TABLES: &[&str] = &[
        "gold.ranges",
        "gold.windows",
        "gold.medians",
        "gold.repeats",
    ];
    let mut project = Project::new(REWRITTEN_QUERIES);
    let rows = (0..110_000).map(|n| format!("{n},{}\n", n % 50));
    project.write(
        "points.csv",
        "n,k\n".to_string() + &rows.collect::<String>(),
    );
    project.ok("run", &[]);
    let expected = project.contents(TABLES);

    let server = S3Server::start();
    let cluster = Cluster::start(&server, 2);
    server.serve(&mut project);
    project.ok(
        "run",
        &["--cluster", &cluster.url, "--memory-limit", "16MB"],
    );

    assert_same_rows(&project.contents(TABLES), &expected, "on the cluster");
    assert_contains(&(cluster.log(1) + &cluster.log(2)), &["running windows\n"]);
}

#[test]
fn keyed_tables_are_merged_on_the_executors() {
    let Some(shared) = shared() else { return };
    let server = S3Server::start();
    let cluster = Cluster::start(&server, 2);
    let mut project = shop::project(&shared);
    server.serve(&mut project);
    project.set("MEDALLION_LAKE", "s3://bucket/shop");
    project.set("MEDALLION_DATA", project.path("in").display());
    copy_folder(&shared.join("data/shop"), &project.path("in"));
    project.remove("in/customers/2025-03-03.jsonl");
    project.remove("in/products/2025-03-03.csv");

    project.ok("run", &["--cluster", &cluster.url]);
    for late in ["customers/2025-03-03.jsonl", "products/2025-03-03.csv"] {
        project.write(
            &format!("in/{late}"),
            read_text(&shared.join("data/shop").join(late)),
        );
    }
    project.ok("run", &["--cluster", &cluster.url]);

    shop::assert_as_expected(&project, &shared);
    assert_contains(&(cluster.log(1) + &cluster.log(2)), &["running merge\n"]);
}

#[test]
fn a_killed_executor_scheduler_or_driver_leaves_the_same_tables() {
    let server = S3Server::start();
    let (mut project, expected) = sample("taxi", TAXI, &server);
    for (victim, code) in [("executor", 0), ("scheduler", 75), ("driver", -1)] {
        let mut cluster = Cluster::start(&server, 2);
        project.set("MEDALLION_LAKE", format!("s3://bucket/{victim}"));

        // The kill comes while an executor is writing the kept trips, which the server holds up
        // meanwhile.
        let (reached, is_reached) = mpsc::channel();
        let (release, is_released) = mpsc::channel::<()>();
        server.misbehave(move |call| {
            if call.uri.contains("/silver/trips/part-") && reached.send(()).is_ok() {
                let _ = is_released.recv();
            }
            None
        });
        let mut driver = project.spawn("run", &["--cluster", &cluster.url]);
        is_reached.recv_timeout(Duration::from_secs(120)).unwrap();
        let process = match victim {
            "scheduler" => &mut cluster.processes[0],
            "executor" => &mut cluster.processes[1],
            _ => &mut driver,
        };
        process.kill().unwrap();
        drop(release);
        drop(is_reached);
        Ran::of(driver).exits(code);

        if victim != "executor" {
            let lake = server.bucket().join(victim);
            assert!(!lake.join("silver/trips/_delta_log").exists());
            let cluster = if victim == "scheduler" {
                Cluster::start(&server, 2)
            } else {
                cluster
            };
            project.ok("run", &["--cluster", &cluster.url]);
        }
        assert_same_rows(&project.contents(TAXI), &expected, victim);
    }
}

#[test]
fn a_cluster_that_cannot_do_the_work_says_why() {
    let server = S3Server::start();
    let mut project = Project::new("bronze: {t: {path: in.csv}}");
    project.write("in.csv", "a,b\nx,1\n");
    project
        .run("bronze", &["--cluster", CLOSED_PORT])
        .exits(75)
        .says(&["cannot be reached"]);

    let mut cluster = Cluster::start(&server, 0);
    project.set("MEDALLION_CLUSTER", &cluster.url);
    project.run("bronze", &[]).exits(75).says(&["executor"]);

    cluster.home.set("MEDALLION_TEST_RELEASE", "9.9.9");
    cluster.add_executor();
    project.run("bronze", &[]).exits(2).says(&[
        "version mismatch",
        "9.9.9",
        env!("CARGO_PKG_VERSION"),
    ]);

    // Each process has a folder of its own under this name.
    let cluster = Cluster::start(&server, 1);
    let lake = "/proc/self/cwd/private";
    project
        .run("bronze", &["--cluster", &cluster.url, "--lake", lake])
        .exits(2)
        .says(&["cannot see the driver's lake"]);
}

#[test]
fn an_added_file_and_an_overflow_end_as_they_do_locally() {
    let server = S3Server::start();
    let cluster = Cluster::start(&server, 2);
    let mut project = Project::new(
        "bronze: {t: {path: in}}
silver: {t: {from: bronze.t, columns: {at: timestamp, n: int}}}
gold:
  g:
    aggregate: {from: silver.t, time: {column: at, grain: month}, measures: {m: sum(n * n)}}",
    );
    server.serve(&mut project);
    project.set("MEDALLION_CLUSTER", &cluster.url);

    project.write("in/1.csv", "at,n\n2025-01-05 10:00,2\n2025-02-05 10:00,3\n");
    project.ok("run", &[]);

    project.write("in/2.csv", "at,n\n2025-02-06 10:00,4\n");
    project.ok("run", &[]).says(&["redid only"]);
    assert_eq!(
        project.lines("select m from gold.g order by period"),
        "4 | 25"
    );

    project.write("in/3.csv", "at,n\n2025-02-07 10:00,50000\n");
    project.run("run", &[]).exits(2).says(&["overflow"]);
}

#[test]
fn nested_and_united_rows_come_out_as_they_do_here() {
    const PIPELINE: &str = "\
bronze: {j: {path: in}, c: {path: c.csv}}
silver:
  united:
    from: [bronze.j, bronze.c]
    explode: items
    unpivot: {columns: [a, b]}
    where: value <> '4'
    columns: {sku: {from: items.sku}}
    rules: [{name: once, columns: [sku, name], unique: true, max_rejected: 100%}]
  queried:
    from: {sql: 'select sku, json_array_length(items) as n from silver.united'}
    rules: [{name: once, column: sku, unique: true}, {name: mail, column: sku, format: email, action: warn}]";
    const TABLES: &[&str] = &["silver.united", "silver.united_rejects", "silver.queried"];

    let server = S3Server::start();
    let cluster = Cluster::start(&server, 2);
    let mut project = Project::new(PIPELINE);
    project.write(
        "in/1.jsonl",
        r#"{"a": 1, "b": 2, "items": [{"sku": "x"}, {"sku": "y"}]}"#,
    );
    project.write(
        "in/2.jsonl",
        r#"{"a": 3, "b": 4, "items": [{"sku": "x"}, {"sku": "z"}]}"#,
    );
    project.write("c.csv", "a,b\n5,6\n");
    project.ok("run", &[]);
    let expected = project.contents(TABLES);

    server.serve(&mut project);
    project.set("MEDALLION_LAKE", "s3://bucket/lake");
    project.ok("bronze", &[]);
    project.ok("silver", &["--cluster", &cluster.url]);

    assert_same_rows(&expected, &project.contents(TABLES), "the cluster's tables");
    project.ok("status", &[]);
}

#[test]
fn an_executor_outlives_a_stall_of_its_scheduler_and_ends_well_on_a_signal() {
    let server = S3Server::start();
    let mut cluster = Cluster::start(&server, 1);
    let signal = |name: &str, process: &Child| {
        let command = format!("kill -{name} {}", process.id());
        let sent = std::process::Command::new("sh")
            .args(["-c", &command])
            .status();
        assert!(sent.unwrap().success());
    };

    // To the scheduler, a stall of either side is an executor that has gone silent.
    signal("STOP", &cluster.processes[0]);
    signal("STOP", &cluster.processes[1]);
    std::thread::sleep(Duration::from_secs(8));
    signal("CONT", &cluster.processes[0]);
    std::thread::sleep(Duration::from_secs(2));
    signal("CONT", &cluster.processes[1]);
    wait_until(|| cluster.log(1).matches("registration succeed").count() > 1);

    let mut project = Project::new("gold: {g: {sql: 'select sum(value) as n from range(5)'}}");
    server.serve(&mut project);
    project.ok("gold", &["--cluster", &cluster.url]);
    assert_eq!(project.lines("select n from gold.g"), "10");

    signal("TERM", &cluster.processes[1]);
    assert_eq!(cluster.processes[1].wait().unwrap().code(), Some(0));
}
