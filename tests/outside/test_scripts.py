import functools
import http.server
import os
import threading
import time

import pytest


def wait_for(path):
    deadline = time.monotonic() + 60
    while not path.exists():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def test_the_three_jobs_run_quietly_and_keep_logs(project):
    project.set(VARS=["note=it's $(touch oops) *"])
    old = project.write("logs/small-all-20200101T000000Z-1.log", "")
    os.utime(old, (0, 0))
    assert [project.run(f"run_{job}.sh") for job in ("bronze", "silver", "gold")] == [""] * 3
    assert project.gold() == """{"total":3,"note":"it's $(touch oops) *"}"""
    project.run("run_all.sh")
    assert project.logs().count("nothing new") == 3 and "2 kept, 1 rejected" in project.logs()
    assert not old.exists()


def test_a_gate_is_not_retried_and_calls_the_hook(project):
    project.write("data/small/in.csv", "n,b\nbad,x\nbad,y\n3,z\n")
    project.program("hook.sh", 'echo "$1 $2 $(grep -c "gate tripped" "$3")" >hooked')
    project.set(ON_FAILURE="./hook.sh")
    assert "holds back silver.t" in project.run("run_all.sh", code=3)
    assert (project.root / "hooked").read_text() == "all 3 1\n"
    project.run("run_all.sh", "--force")


def test_only_75_is_retried_and_the_cluster_comes_from_the_settings(project):
    project.set(CLUSTER="http://127.0.0.1:9", RETRIES=2)
    project.run("run_bronze.sh", code=75)
    assert project.logs().count("scheduler at http://127.0.0.1:9 cannot be reached") == 3


def test_jobs_do_not_overlap_and_sigterm_is_passed_on(project):
    project.write(
        "config/small.yaml", "lake: ../lake\ngold: {g: {sql: 'select sum(value % 7) from range(900000000000)'}}"
    )
    first = project.start("run_gold.sh")
    wait_for(project.root / "lake/_medallion/running")
    assert "still running" in project.run("run_all.sh", code=75)
    first.terminate()
    assert first.wait(60) == 75
    assert "stopped by a signal" in project.logs() and project.logs().count("starting gold") == 1
    project.run("run_bronze.sh")


@pytest.mark.parametrize(
    ("settings", "words"),
    [({"RUN_ON": "mars"}, "RUN_ON is mars"), ({"RUN_ON": "emr-step"}, "set BUCKET"), ({"BIN_DIR": ""}, "cannot find")],
)
def test_wrong_settings_exit_2(project, settings, words):
    project.set(**settings)
    assert words in project.run("run_gold.sh", code=2)


def test_a_container_gets_a_read_only_root_and_credentials_by_name(project):
    project.program(
        "engine",
        'printf "%s\\n" "$@" >"$HOME/arguments"; while [[ $1 != medallion-jobs ]]; do shift; done; shift; exec "$@"',
    )
    project.set(RUN_ON="container", CONTAINER_ENGINE=[str(project.root / "engine")])
    project.run("run_all.sh")
    arguments = (project.root / "arguments").read_text().splitlines()
    assert {"--read-only", "AWS_SECRET_ACCESS_KEY", f"{project.root}:{project.root}"} <= set(arguments)
    assert not any("test-secret-key" in argument for argument in arguments)
    assert '"total":3' in project.gold()


def test_a_month_is_downloaded_whole_or_not_at_all(project):
    project.write("site/trip-data/green_tripdata_2025-01.parquet", "trips")
    project.write("site/misc/taxi_zone_lookup.csv", "zones")
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=project.root / "site")
    with http.server.HTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        project.set(TAXI_URL=f"http://127.0.0.1:{server.server_port}", DATA="taxi files")
        project.run("download_taxi_month.sh", "2025-01", "green")
        assert "not published" in project.run("download_taxi_month.sh", "2025-02", code=4)
        server.shutdown()
    project.run("download_taxi_month.sh", "2025-03", code=75)
    project.run("download_taxi_month.sh", "../x", code=2)
    assert sorted(file.read_text() for file in (project.root / "taxi files").iterdir()) == ["trips", "zones"]


def with_hooks(project):
    project.program("good.sh", 'echo "good $1 $2" >>calls')
    project.program("bad.sh", 'echo "bad $1 $2" >>calls')
    project.set(ON_SUCCESS="./good.sh", ON_FAILURE="./bad.sh")
    return project.write("calls", "")


def test_upkeep_takes_the_jobs_settings_and_each_end_calls_its_hook(project):
    calls = with_hooks(project)
    project.set(LAKE="other lake", FLAGS=["--skip-bad-files", "--threads", "1"])
    assert "no table in" in project.run("run_maintain.sh", code=4)
    project.run("run_all.sh")
    project.run("run_maintain.sh")
    assert (project.root / "other lake/gold/g/_delta_log/_last_checkpoint").exists()
    project.set(LOG_DIR="calls/logs")
    project.run("run_all.sh", code=2)
    assert calls.read_text().splitlines() == ["bad maintain 4", "good all 0", "good maintain 0", "bad all 2"]


@pytest.mark.parametrize(
    ("last_line", "call"),
    [
        ("[ -d /nowhere ] && LAKE=/nowhere", "good all 0"),
        ("LAKE=my lake/here", "bad all 2"),
        ("FLAGS=(--json", "bad all 2"),
        ("if true; then", "bad all 2"),
        ("LAKE=$UNSET/lake", "bad all 1"),
    ],
)
def test_a_shell_error_in_the_settings_rings_and_a_false_test_is_none(project, last_line, call):
    calls = with_hooks(project)
    project.env["JOBS_SETTINGS"] = str(project.write("mine.sh", last_line + "\n"))
    project.run("run_all.sh", code=int(call.split()[-1]))
    assert calls.read_text().splitlines() == [call]


def test_the_timeout_counts_the_wait_for_a_retry(project):
    project.program("bin/medallion", "exit 75")
    project.set(BIN_DIR="bin", RETRY_WAIT_SECONDS=100, TIMEOUT_SECONDS=2)
    project.run("run_all.sh", code=124)


def test_a_hung_job_is_stopped_and_an_old_lock_rings(project):
    calls = with_hooks(project)
    project.program("bin/medallion", 'touch "$HOME/started"; exec sleep 200')
    project.set(BIN_DIR="bin")
    hung = project.start("run_all.sh")
    wait_for(project.root / "started")
    project.run("run_all.sh", code=75)
    assert calls.read_text() == ""
    project.set(LOCK_ALERT_SECONDS=0)
    assert "held the lock since" in project.run("run_maintain.sh", code=75)
    hung.terminate()
    hung.wait(60)
    project.set(TIMEOUT_SECONDS=1)
    assert "took over 1 s" in project.run("run_all.sh", code=124)
    assert calls.read_text().splitlines() == ["bad maintain 75", "bad all 75", "bad all 124"]


def test_a_container_gets_the_files_of_a_profile(project):
    project.program("engine", 'printf "%s\\n" "$@" >"$HOME/arguments"')
    keys = project.write(".aws/credentials", "")
    project.env["AWS_PROFILE"] = "jobs"
    project.set(RUN_ON="container", CONTAINER_ENGINE=[str(project.root / "engine")])
    project.run("run_all.sh")
    arguments = (project.root / "arguments").read_text().splitlines()
    assert {f"{keys}:{keys}:ro", f"AWS_SHARED_CREDENTIALS_FILE={keys}"} <= set(arguments)
