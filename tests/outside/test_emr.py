"""The AWS scripts, with the real `aws` command against moto. Moto runs no job, so the tests play EMR's part."""

import gzip
import os
import subprocess
import sys
import time
from pathlib import Path

import pytest
from conftest import PROGRAMS
from moto.core import DEFAULT_ACCOUNT_ID
from moto.emr.models import emr_backends
from moto.emrserverless.models import emrserverless_backends

NOTE = "a \"b\" \\ 'c' $HOME"
PIPELINE = "s3://bucket/medallion/config/small.yaml"


@pytest.fixture
def aws(project, moto):
    project.set(BUCKET="bucket", VARS=[f"note={NOTE}"])
    project.run("upload.sh")
    return moto


def first(script, find):
    while not (found := find()):
        assert script.poll() is None, script.stdout.read()
        time.sleep(0.02)
    return found[0]


def on_node(project, command):
    path = f"{PROGRAMS}:{Path(sys.executable).parent}:/usr/bin:/bin"
    env = project.env | {"PATH": path, "PYTHONPATH": str(project.root / "spark")}
    return subprocess.run(command, env=env, cwd="/", stdout=subprocess.PIPE)


def check_both_ends(project, play):
    """A job that succeeds, then one whose input is gone."""
    assert play(project.start("run_all.sh")) == 0, project.logs()
    assert project.gold(PIPELINE) == '{"total":3,"note":"a \\"b\\" \\\\ \'c\' $HOME"}'
    project.set(DATA="s3://bucket/nothing", LAKE="s3://bucket/other")
    assert play(project.start("run_all.sh")) == 4, project.logs()
    assert "ended as FAILED, with exit code 4" in project.logs() and "no file matches" in project.logs()


def test_a_step_runs_through_command_runner(project, aws):
    # A stand-in, as the real program is too large to copy through moto in a test.
    project.program("bin/medallion", f'exec "{PROGRAMS}/medallion" "$@"')
    for name in ("bronze", "silver", "gold"):
        project.program(f"bin/{name}", "exit 1")
    instances = {
        "InstanceCount": 1,
        "MasterInstanceType": "m5.xlarge",
        "SlaveInstanceType": "m5.xlarge",
        "KeepJobFlowAliveWhenNoSteps": True,
    }
    cluster = aws("emr").run_job_flow(Name="c", Instances=instances, JobFlowRole="a", ServiceRole="b")["JobFlowId"]
    project.set(RUN_ON="emr-step", EMR_CLUSTER_ID=cluster, BIN_DIR="bin")
    project.run("upload.sh", "programs")
    steps = emr_backends[DEFAULT_ACCOUNT_ID]["us-east-1"].clusters[cluster].steps

    def play(script):
        step = first(script, lambda: [step for step in steps if step.state not in ("COMPLETED", "FAILED")])
        sent = aws("emr").describe_step(ClusterId=cluster, StepId=step.id)["Step"]["Config"]
        assert sent["Jar"] == "command-runner.jar"
        step.state = "FAILED" if on_node(project, sent["Args"]).returncode else "COMPLETED"
        return script.wait(120)

    check_both_ends(project, play)


def test_a_serverless_job_runs_the_program_on_the_driver(project, aws, monkeypatch):
    application = aws("emr-serverless").create_application(name="a", type="SPARK", releaseLabel="emr-6.6.0")[
        "applicationId"
    ]
    role = f"arn:aws:iam::{DEFAULT_ACCOUNT_ID}:role/jobs"
    project.set(RUN_ON="emr-serverless", EMR_APPLICATION_ID=application, EMR_ROLE_ARN=role)
    project.write("spark/pyspark/sql.py", "from unittest.mock import Mock\nSparkSession = Mock()")
    backend, runs = emrserverless_backends[DEFAULT_ACCOUNT_ID]["us-east-1"], []
    start = backend.start_job_run

    def start_running(*arguments, **named):
        run = start(*arguments, **named)
        run.state = "RUNNING"
        runs.append(run)
        return run

    monkeypatch.setattr(backend, "start_job_run", start_running)

    def play(script):
        run = first(script, lambda: [run for run in runs if run.state == "RUNNING"])
        submit = run.job_driver["sparkSubmit"]
        launcher = aws("s3").get_object(Bucket="bucket", Key=submit["entryPoint"].removeprefix("s3://bucket/"))
        done = on_node(project, [sys.executable, "-c", launcher["Body"].read(), *submit["entryPointArguments"]])
        key = f"medallion/logs/applications/{application}/jobs/{run.id}/SPARK_DRIVER/stdout.gz"
        aws("s3").put_object(Bucket="bucket", Key=key, Body=gzip.compress(done.stdout))
        run.state = "FAILED" if done.returncode else "SUCCESS"
        return script.wait(120)

    check_both_ends(project, play)
    script = project.start("run_gold.sh")
    run = first(
        script,
        lambda: [
            run
            for run in runs
            if run.state == "RUNNING"
            and "state: RUNNING" in project.logs().split(run.id)[-1]
            and run.id in project.logs()
        ],
    )
    script.terminate()
    assert (script.wait(120), run.state) == (75, "CANCELLED")


def test_a_correction_of_the_same_size_and_an_older_time_is_uploaded(project, aws):
    os.utime(project.write("data/small/in.csv", "n,b\n7,x\n2,y\nbad,z\n"), (1e9, 1e9))
    project.run("upload.sh", "data")
    assert b"7,x" in aws("s3").get_object(Bucket="bucket", Key="medallion/data/small/in.csv")["Body"].read()


def test_a_cancelled_step_stops_its_job_and_uploads_the_output(project, aws):
    job = b"#!/bin/bash\ntrap 'echo stopped; exit 75' TERM\ntouch ~/started\nwhile sleep 0.1; do :; done\n"
    aws("s3").put_object(Bucket="bucket", Key="medallion/bin/gold", Body=job)
    launcher = (project.root / "scripts/aws/emr_step.sh").read_text()
    command = ["bash", "-c", launcher, "s3://bucket/medallion", "s3://bucket/out", "gold", "--sse=AES256"]
    env = project.env | {"PATH": f"{Path(sys.executable).parent}:/usr/bin:/bin"}
    step = subprocess.Popen(command, env=env, stdout=subprocess.PIPE)
    first(step, lambda: list(project.root.glob("started")))
    step.terminate()
    assert step.wait(60) == 75
    output = aws("s3").get_object(Bucket="bucket", Key="out")
    assert (output["Body"].read(), output["ServerSideEncryption"]) == (b"stopped\nmedallion exit code 75\n", "AES256")


@pytest.mark.parametrize(
    ("reply", "code", "submits", "cancels"),
    [("echo Throttling >&2; exit 254", 75, 2, 0), ("echo AccessDenied >&2; exit 254", 2, 1, 0), ("echo id", 75, 2, 2)],
)
def test_a_throttled_submit_is_retried_and_a_job_out_of_sight_is_cancelled(project, reply, code, submits, cancels):
    project.program("bin/aws", f'echo "$2" >>"$HOME/calls"; [[ $2 == start-job-run ]] || exit 255; {reply}')
    project.set(RUN_ON="emr-serverless", BUCKET="b", EMR_APPLICATION_ID="a", EMR_ROLE_ARN="r", BIN_DIR="bin", RETRIES=1)
    project.run("run_all.sh", code=code)
    calls = (project.root / "calls").read_text()
    assert (calls.count("start-job-run"), calls.count("cancel-job-run")) == (submits, cancels)
