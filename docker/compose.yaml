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

  # Makes the bucket, and waits for the server by itself: podman runs no health check without systemd, and its version 4
  # cannot depend on an ended container that depends on a running one.
  bucket:
    image: ${S3_IMAGE:-docker.io/motoserver/moto:5.1.0}
    entrypoint:
      - sh
      - -c
      - |
        for try in $$(seq 60); do
          python -c "import urllib.request as u; u.urlopen(u.Request('http://s3:5000/demo', method='PUT'))" 2>/dev/null && exit
          sleep 1
        done
        echo "the S3 server does not answer" >&2; exit 1

  sample:
    <<: *medallion
    command: [medallion, demo, --sample-only, --dir, "s3://demo"]
    depends_on:
      bucket: {condition: service_completed_successfully}

  jobs:
    <<: *medallion
    command: [medallion, run, "s3://demo/config/taxi.yaml"]
    mem_limit: 1g
    depends_on:
      s3: {condition: service_started}
      sample: {condition: service_completed_successfully}

networks:
  default: {internal: true}
