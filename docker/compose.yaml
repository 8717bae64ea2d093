# The taxi demo on an S3 server:
#
#   docker compose -f docker/compose.yaml run --build --rm jobs
#
# JOBS_IMAGE and S3_IMAGE name other images; leave out --build to use yours as it is.
# The server keeps its objects in memory and checks no keys. It is for trying things out, not for data.
name: medallion

x-medallion: &medallion
  build: {context: .., dockerfile: docker/Dockerfile}
  image: ${JOBS_IMAGE:-medallion-jobs}
  read_only: true
  environment:
    AWS_ACCESS_KEY_ID: demo-access-key
    AWS_SECRET_ACCESS_KEY: demo-secret-key
    AWS_REGION: us-east-1
    AWS_ENDPOINT_URL: http://s3:5000
    AWS_EC2_METADATA_DISABLED: "true"

services:
  s3:
    image: ${S3_IMAGE:-docker.io/motoserver/moto:5.1.0}
    healthcheck:
      # Also makes the bucket.
      test: [CMD, python, -c, "import urllib.request as u; u.urlopen(u.Request('http://127.0.0.1:5000/demo', method='PUT'))"]
      interval: 5s
      retries: 20

  sample:
    <<: *medallion
    command: [medallion, demo, --sample-only, --dir, "s3://demo"]
    depends_on:
      s3: {condition: service_healthy}

  jobs:
    <<: *medallion
    command: [medallion, run, "s3://demo/config/taxi.yaml"]
    mem_limit: 1g
    depends_on:
      sample: {condition: service_completed_successfully}

networks:
  default: {internal: true}
