"""What only moto has: Glue, odd and archived keys, and unfinished uploads. And the files for Batch and EKS."""

import json

import botocore.session
import kubernetes_validate
import pytest
import yaml
from botocore.validate import validate_parameters
from conftest import REPOSITORY
from prometheus_client.parser import text_string_to_metric_families

ON_S3 = ("config/small.yaml", "--lake", "s3://bucket/my lake")


def test_glue_gets_no_type_that_hive_cannot_parse(project, moto):
    query = "select named_struct('a', 1) as plain, [named_struct('x:y', 1)] as odd"
    project.write("config/small.yaml", json.dumps({"gold": {"g": {"sql": query}}}))
    project.medallion("run", *ON_S3)
    project.medallion("catalog", *ON_S3, "--glue", "odd")
    table = moto("glue").get_table(DatabaseName="odd_gold", Name="g")["Table"]
    assert [column["Type"] for column in table["StorageDescriptor"]["Columns"]] == ["struct<a:bigint>", "array<string>"]


def test_glue_gets_the_tables_and_follows_their_columns(project, moto):
    glue = moto("glue")
    project.medallion("catalog", "config/small.yaml", "--glue", "shop", code=2)
    project.medallion("catalog", *ON_S3, "--glue", "shop", code=4)
    project.medallion("run", *ON_S3)
    assert project.medallion("catalog", *ON_S3, "--glue", "shop").count("created") == 6

    def silver():
        return glue.get_table(DatabaseName="shop_silver", Name="t")["Table"]

    def columns():
        return {column["Name"]: column["Type"] for column in silver()["StorageDescriptor"]["Columns"]}

    assert silver()["StorageDescriptor"]["Location"] == "s3://bucket/my lake/silver/t"
    assert silver()["Parameters"]["table_type"] == "DELTA"
    assert (columns()["n"], columns()["_source_row"]) == ("int", "bigint")
    assert project.medallion("catalog", *ON_S3, "--glue", "shop").count("up to date") == 6

    noted = {key: silver()[key] for key in ("Name", "TableType", "Parameters", "StorageDescriptor")}
    noted["StorageDescriptor"]["Columns"][0]["Comment"] = "noted in Glue"
    glue.update_table(DatabaseName="shop_silver", TableInput=noted)

    project.write("data/small/in.csv", "n,b,extra\n1,x,y\n")
    project.medallion("run", *ON_S3)
    assert "shop_silver.t: updated" in project.medallion("catalog", *ON_S3, "--glue", "shop")
    assert columns()["extra"] == "string"
    assert silver()["StorageDescriptor"]["Columns"][0]["Comment"] == "noted in Glue"

    project.medallion("run", "config/small.yaml", "--lake", "s3://bucket/other")
    project.medallion("catalog", "config/small.yaml", "--lake", "s3://bucket/other", "--glue", "shop", code=2)
    assert silver()["StorageDescriptor"]["Location"] == "s3://bucket/my lake/silver/t"
    assert (
        "`small_gold`.`g` LOCATION 's3://bucket/my lake/gold/g' TBLPROPERTIES ('table_type' = 'DELTA');"
        in project.medallion("catalog", *ON_S3, "--ddl", "athena")
    )


def test_odd_and_archived_objects_are_bad_files_and_no_more(project, moto):
    s3 = moto("s3")
    project.write("config/p.yaml", "data: s3://bucket/in\nlake: ../lake\nbronze: {t: {path: '**/*.csv'}}")
    s3.put_object(Bucket="bucket", Key="in/a.csv", Body=b"n,b\n1,x\n")
    s3.put_object(Bucket="bucket", Key="in/logs//old.txt", Body=b"x")
    project.medallion("run", "config/p.yaml")

    s3.put_object(Bucket="bucket", Key="in/b//c.csv", Body=b"n,b\n2,x\n")
    s3.put_object(Bucket="bucket", Key="in/cold.csv", Body=b"n,b\n3,x\n", StorageClass="GLACIER")
    project.medallion("run", "config/p.yaml", code=4)
    summary = project.medallion("run", "config/p.yaml", "--skip-bad-files", "--json")
    assert "it is archived" in summary and "copy it to a plain key" in summary


def test_maintain_aborts_only_the_lakes_stale_uploads(project, moto):
    s3 = moto("s3")
    project.medallion("run", *ON_S3)
    # Moto dates every upload years back.
    for key in ("my lake/silver/t/part-a&b.parquet", "my lake 2/part.parquet"):
        s3.create_multipart_upload(Bucket="bucket", Key=key)
    project.medallion("maintain", *ON_S3)
    left = s3.list_multipart_uploads(Bucket="bucket")["Uploads"]
    assert [upload["Key"] for upload in left] == ["my lake 2/part.parquet"]


def test_prometheus_reads_the_metrics(project):
    project.medallion("run", "config/small.yaml")
    text = project.medallion("status", "config/small.yaml", "--format", "prometheus")
    samples = [sample for family in text_string_to_metric_families(text) for sample in family.samples]
    silver = {sample.name: sample for sample in samples if sample.labels.get("table") == "silver.t"}
    assert (silver["medallion_rows"].value, silver["medallion_rejected_rows"].value) == (2, 1)
    assert silver["medallion_rejected_rows"].labels["rule"] == "valid_types"
    assert silver["medallion_fresh_timestamp_seconds"].value > 1e9
    assert silver["medallion_fresh_timestamp_seconds"].value <= silver["medallion_last_success_timestamp_seconds"].value


def test_the_batch_job_definition_fits_the_api():
    definition = json.loads((REPOSITORY / "scripts/aws/batch_job_definition.json").read_text())
    shape = (
        botocore.session.get_session().get_service_model("batch").operation_model("RegisterJobDefinition").input_shape
    )
    validate_parameters(definition, shape)
    with pytest.raises(botocore.exceptions.ParamValidationError):
        validate_parameters(definition | {"timeout": {"seconds": 1}}, shape)


def test_the_cron_job_fits_the_kubernetes_schema():
    job = yaml.safe_load((REPOSITORY / "scripts/aws/eks_cronjob.yaml").read_text())
    kubernetes_validate.validate(job, "1.33", strict=True)
    with pytest.raises(kubernetes_validate.ValidationError):
        kubernetes_validate.validate(job | {"spec": job["spec"] | {"retries": 1}}, "1.33", strict=True)
