"""Tests of what surrounds the programs: the scripts, the report in a browser, and the JSON Schemas."""

import os
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import boto3
import pytest
from moto.server import ThreadedMotoServer

REPOSITORY = Path(__file__).resolve().parents[2]
PROGRAMS = Path(os.environ["MEDALLION_TEST_BIN"])
CLOSED_PORT = "http://127.0.0.1:9"
# Nothing may fall back to the instance metadata address, or to AWS itself.
AWS = {
    "AWS_ACCESS_KEY_ID": "test-access-key",
    "AWS_SECRET_ACCESS_KEY": "test-secret-key",
    "AWS_REGION": "us-east-1",
    "AWS_DEFAULT_REGION": "us-east-1",
    "AWS_ENDPOINT_URL": CLOSED_PORT,
    "AWS_EC2_METADATA_DISABLED": "true",
    "AWS_EC2_METADATA_SERVICE_ENDPOINT": CLOSED_PORT,
    "MEDALLION_S3_RETRY": "2s",
}
PIPELINE = """data: ../data/small
lake: ../lake
vars: {note: none}
bronze: {t: {path: in.csv}}
silver: {t: {from: bronze.t, columns: {n: int, note: {sql: "'${note}'"}}, max_rejected: 50%}}
gold: {g: {sql: "select sum(n) as total, max(note) as note from silver.t"}}
"""


class Project:
    """A copy of the scripts and a small pipeline, in a folder with spaces, run as cron would."""

    def __init__(self, folder):
        self.root = folder / "my jobs & more"
        shutil.copytree(REPOSITORY / "scripts", self.root / "scripts")
        self.env = AWS | {"PATH": "/usr/bin:/bin", "HOME": str(self.root)}
        self.write("config/small.yaml", PIPELINE)
        self.write("data/small/in.csv", "n,b\n1,x\n2,y\nbad,z\n")
        self.set(PIPELINE="config/small.yaml", BIN_DIR=PROGRAMS, RETRY_WAIT_SECONDS=0, POLL_SECONDS=0.1)
        self.set(PATH=f"/usr/bin:/bin:{Path(sys.executable).parent}", TAXI_URL=CLOSED_PORT)

    def write(self, name, text):
        path = self.root / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text)
        return path

    def program(self, name, text):
        self.write(name, f"#!/bin/bash\n{text}\n").chmod(0o755)

    def set(self, **settings):
        with (self.root / "scripts/settings.sh").open("a") as file:
            for name, value in settings.items():
                words = f"({shlex.join(value)})" if isinstance(value, list) else shlex.quote(str(value))
                print(f"{name}={words}", file=file)

    def start(self, script, *arguments):
        command = [self.root / "scripts" / script, *arguments]
        return subprocess.Popen(
            command, env=self.env, cwd="/", stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
        )

    def run(self, script, *arguments, code=0):
        process = self.start(script, *arguments)
        output = process.communicate(timeout=240)[0]
        assert process.returncode == code, output
        return output

    def medallion(self, *arguments, code=0):
        command = [PROGRAMS / "medallion", *arguments]
        done = subprocess.run(command, env=self.env, cwd=self.root, capture_output=True, text=True)
        assert done.returncode == code, done.stderr
        return done.stdout

    def gold(self, pipeline="config/small.yaml"):
        return self.medallion("sql", pipeline, "select * from gold.g", "--format", "json").strip()

    def logs(self):
        return "".join(log.read_text() for log in sorted(self.root.glob("logs/*.log")))


@pytest.fixture
def project(tmp_path):
    return Project(tmp_path)


@pytest.fixture
def moto(project):
    """Makes clients of a server that the project uses too. It has one bucket, named `bucket`."""
    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    project.env["AWS_ENDPOINT_URL"] = endpoint = f"http://127.0.0.1:{server.get_host_and_port()[1]}"

    def client(service):
        keys = {"aws_access_key_id": "test", "aws_secret_access_key": "test"}
        return boto3.client(service, region_name="us-east-1", endpoint_url=endpoint, **keys)

    client("s3").create_bucket(Bucket="bucket")
    yield client
    for entry in client("s3").list_objects_v2(Bucket="bucket").get("Contents", []):
        client("s3").delete_object(Bucket="bucket", Key=entry["Key"])
    server.stop()
