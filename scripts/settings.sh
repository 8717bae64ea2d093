# shellcheck shell=bash disable=SC2034
# The settings of all the scripts. $ROOT is the folder above scripts/, and relative paths start there.
# To keep yours elsewhere, name that file in JOBS_SETTINGS: it is read after this one.

# local, container, emr-serverless or emr-step
RUN_ON=local

PIPELINE=config/taxi.yaml
# Folders or s3:// prefixes. Empty means the pipeline's own.
DATA=
LAKE=
# Vars, such as (export=false "trips=yellow_*.parquet"), and flags, such as (--memory-limit 4GB --sse AES256).
VARS=()
FLAGS=()
# A scheduler's URL, such as http://10.0.0.5:50050.
CLUSTER=

LOG_DIR=logs
KEEP_LOGS_DAYS=30
# Only exit code 75 is retried. The wait doubles each time.
RETRIES=3
RETRY_WAIT_SECONDS=30
# A job that takes longer, retries included, is stopped and exits 124. 0 is no limit.
TIMEOUT_SECONDS=43200
# Programs to call when a job has ended, with the job, its exit code and its log as arguments.
# ON_SUCCESS suits a heartbeat, which also rings when cron itself is dead.
ON_FAILURE=
ON_SUCCESS=
# A job that is locked out by one older than this calls ON_FAILURE.
LOCK_ALERT_SECONDS=21600

# Cron sets next to nothing, so export AWS_PROFILE, AWS_REGION and the like here.

# local: the folder of the four programs. Empty means PATH, then ~/.cargo/bin.
BIN_DIR=

# container: each folder is mounted at its own path. List those that hold settings, data or the lake.
CONTAINER_ENGINE=(docker)
IMAGE=medallion-jobs
MOUNTS=("$ROOT")
CONTAINER_FLAGS=(--memory 4g)

# AWS: upload.sh puts settings and data under this prefix, and the jobs on EMR read them there.
BUCKET=
PREFIX=medallion
# For upload.sh, such as (--sse aws:kms).
UPLOAD_FLAGS=()
POLL_SECONDS=20
# emr-serverless
EMR_APPLICATION_ID=
EMR_ROLE_ARN=
EMR_DRIVER_CORES=4
EMR_DRIVER_MEMORY_GB=14
EMR_DRIVER_DISK_GB=20
# emr-step
EMR_CLUSTER_ID=

# download_taxi_month.sh
TAXI_URL=https://d37ci6vzurychx.cloudfront.net
