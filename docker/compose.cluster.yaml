# The taxi demo on a scheduler, two executors and an S3 server:
#
#   docker compose -f docker/compose.cluster.yaml run --build --rm jobs
#
# It takes the same JOBS_IMAGE and S3_IMAGE. Its network is closed, as the cluster has no authentication.
name: medallion-cluster

services:
  s3:
    extends: {file: compose.yaml, service: s3}

  bucket:
    extends: {file: compose.yaml, service: bucket}

  sample:
    extends: {file: compose.yaml, service: sample}

  scheduler:
    extends: {file: compose.yaml, service: sample}
    command: [medallion, scheduler, --bind, "scheduler:50050"]

  executor-1:
    extends: {file: compose.yaml, service: sample}
    command: [medallion, executor, --scheduler, "http://scheduler:50050", --bind, "0.0.0.0:50051", --advertise, executor-1]
    mem_limit: 1g
    depends_on: [scheduler]

  executor-2:
    extends: {file: compose.yaml, service: sample}
    command: [medallion, executor, --scheduler, "http://scheduler:50050", --bind, "0.0.0.0:50051", --advertise, executor-2]
    mem_limit: 1g
    depends_on: [scheduler]

  jobs:
    extends: {file: compose.yaml, service: jobs}
    command: [medallion, run, "s3://demo/config/taxi.yaml", --cluster, "http://scheduler:50050"]
    depends_on: [executor-1, executor-2]

networks:
  default: {internal: true}
