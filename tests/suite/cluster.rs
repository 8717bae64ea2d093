//! A scheduler and executors as separate processes on loopback, with the lake on S3.

use std::process::Child;
use std::sync::mpsc;
use std::time::Duration;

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
        let address = std::net::TcpListener::bind("127.0.0.1:0")
            .unwrap()
            .local_addr()
            .unwrap()
            .to_string();
        let mut cluster = Cluster {
            url: format!("http://{address}"),
            processes: Vec::new(),
            home: Project::using(""),
        };
        server.serve(&mut cluster.home);
        cluster.home.set("TMPDIR", cluster.home.path("").display());
        cluster.home.set(
            "MEDALLION_LOG",
            "medallion=info,ballista_executor::executor_server=info",
        );
        cluster.launch(&["scheduler", "--bind", &address, "--executor-timeout", "6s"]);
        wait_until(|| std::net::TcpStream::connect(&address).is_ok());
        (0..executors).for_each(|_| cluster.add_executor());
        cluster
    }

    fn launch(&mut self, arguments: &[&str]) {
        let log = std::fs::File::create(self.home.path(&format!("{}.log", self.processes.len())))
            .unwrap();
        self.processes.push(
            self.home
                .command(program("medallion"))
                .args(arguments)
                .stderr(log)
                .spawn()
                .unwrap(),
        );
    }

    fn add_executor(&mut self) {
        self.launch(&[
            "executor",
            "--scheduler",
            &self.url.clone(),
            "--threads",
            "1",
        ]);
        wait_until(|| {
            self.log(self.processes.len() - 1)
                .contains("registration succeed")
        });
    }

    fn log(&self, process: usize) -> String {
        self.home.read(&format!("{process}.log"))
    }
}

impl Drop for Cluster {
    fn drop(&mut self) {
        self.processes
            .iter_mut()
            .for_each(|process| drop((process.kill(), process.wait())));
    }
}

#[track_caller]
fn wait_until(is_done: impl Fn() -> bool) {
    assert!((0..3000).any(|_| is_done() || {
        std::thread::sleep(Duration::from_millis(20));
        false
    }));
}

/// A demo's sample, and the rows of these tables after a local run.
fn sample(demo: &str, tables: &[&str], server: &S3Server) -> (Project, Vec<String>) {
    let mut project = Project::using(format!("config/{demo}.yaml"));
    project
        .medallion(&[
            "demo",
            demo,
            "--sample-only",
            "--dir",
            ".",
            "--rows",
            "1500",
            "--months",
            "4",
        ])
        .exits(0);
    // A table of one small file is one task, which could not occupy two executors.
    for stem in ["data/urban/yellow_tripdata_2015", "data/census/2010_block"]
        .into_iter()
        .filter(|stem| stem.contains(demo))
    {
        let text = project.read(&format!("{stem}.csv"));
        let lines: Vec<&str> = text.split_inclusive('\n').collect();
        let (first, second) = lines.split_at(lines.len() / 2);
        project.write(&format!("{stem}.csv"), first.concat());
        project.write(
            &format!("{stem}_more.csv"),
            [&lines[..1], second].concat().concat(),
        );
    }
    project.ok("run", &[]);
    let expected = project.contents(tables);
    server.serve(&mut project);
    project.set("MEDALLION_LAKE", format!("s3://bucket/{demo}"));
    (project, expected)
}

const TAXI: &[&str] = &[
    "bronze.trips",
    "silver.trips",
    "silver.trips_rejects",
    "silver.trips_conformed",
    "gold.weekly_by_borough",
    "gold.kpis",
];

#[test]
fn every_pipeline_gives_the_same_tables_and_both_executors_work_in_each_layer() {
    let server = S3Server::start();
    let cluster = Cluster::start(&server, 2);
    let pipelines = [
        ("taxi", TAXI),
        (
            "urban",
            &[
                "silver.cabs",
                "silver.collisions",
                "gold.bike_activity",
                "gold.correlations",
            ],
        ),
        (
            "census",
            &[
                "gold.counts_on_2010_areas",
                "gold.counts_on_2010_areas_unallocated",
                "gold.time_series",
            ],
        ),
        (
            "i94",
            &[
                "silver.arrivals_rejects",
                "silver.city_temperatures_rejects",
                "gold.arrivals_with_temperature",
                "gold.unmatched_ports",
            ],
        ),
    ];
    for (demo, tables) in pipelines {
        let (project, expected) = sample(demo, tables, &server);
        let logged_before = [1, 2].map(|executor| cluster.log(executor).len());
        project.ok("run", &["--cluster", &cluster.url]);
        assert_same_rows(&project.contents(tables), &expected, demo);
        for stage in ["load", "check", "write"] {
            let ran = |executor: &usize| {
                cluster.log(*executor)[logged_before[executor - 1]..]
                    .contains(&format!("running {stage}\n"))
            };
            assert!([1, 2].iter().all(ran), "{demo}: an executor ran no {stage}");
        }
    }
}

#[test]
fn a_killed_executor_scheduler_or_driver_leaves_the_same_tables() {
    let server = S3Server::start();
    let (mut project, expected) = sample("taxi", TAXI, &server);
    for victim in ["executor", "scheduler", "driver"] {
        let mut cluster = Cluster::start(&server, 2);
        project.set("MEDALLION_LAKE", format!("s3://bucket/{victim}"));
        // The kill comes while an executor is writing the kept trips, which the server holds up meanwhile.
        let ((reached, is_reached), (release, is_released)) =
            (mpsc::channel(), mpsc::channel::<()>());
        server.misbehave(move |call| {
            if call.uri.contains("/silver/trips/part-") && reached.send(()).is_ok() {
                let _ = is_released.recv();
            }
            None
        });
        let mut driver = project.spawn("run", &["--cluster", &cluster.url]);
        is_reached.recv_timeout(Duration::from_secs(120)).unwrap();
        match victim {
            "driver" => driver.kill().unwrap(),
            _ => cluster.processes[usize::from(victim == "executor")]
                .kill()
                .unwrap(),
        }
        drop((release, is_reached));
        let ran = Ran::of(driver);
        if victim == "executor" {
            ran.exits(0);
        } else {
            ran.exits(if victim == "driver" { -1 } else { 75 });
            assert!(
                !server
                    .bucket()
                    .join(victim)
                    .join("silver/trips/_delta_log")
                    .exists()
            );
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
    let (server, mut project) = (
        S3Server::start(),
        Project::new("bronze: {t: {path: in.csv}}"),
    );
    project.write("in.csv", "a,b\nx,1\n");
    project
        .run("bronze", &["--cluster", "http://127.0.0.1:9"])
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
    project
        .run(
            "bronze",
            &[
                "--cluster",
                &cluster.url,
                "--lake",
                "/proc/self/cwd/private",
            ],
        )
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
gold: {g: {aggregate: {from: silver.t, time: {column: at, grain: month}, measures: {m: sum(n * n)}}}}",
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
