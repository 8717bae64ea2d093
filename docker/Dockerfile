# docker build -f docker/Dockerfile -t medallion-jobs .
# docker build -f docker/Dockerfile --target emr-serverless -t medallion-jobs-emr .

# Bullseye's C library is older than Amazon Linux 2023's, so one build runs in both images.
ARG BUILD_IMAGE=rust:1.95-bullseye
ARG RUNTIME_IMAGE=gcr.io/distroless/cc-debian12
ARG EMR_IMAGE=public.ecr.aws/emr-serverless/spark/emr-7.5.0:latest

FROM ${BUILD_IMAGE} AS build
WORKDIR /source
COPY Cargo.toml Cargo.lock ./
COPY config config
COPY dq_rules dq_rules
COPY jobs jobs
COPY tests/suite tests/suite
ARG CARGO_TARGET_DIR=/cache
RUN --mount=type=cache,target=/cache cargo install --locked --path . --root /out --bin medallion
# The one program goes by the name that it is called by.
RUN for name in bronze silver gold; do ln -s medallion /out/bin/$name; done
RUN mkdir -p /empty && mkdir -m 1777 /empty/spill

FROM ${EMR_IMAGE} AS emr-serverless
COPY --from=build /out/bin/ /usr/local/bin/
USER hadoop:hadoop

FROM ${RUNTIME_IMAGE}
COPY --from=build /out/bin/ /usr/local/bin/
COPY config /app/config
COPY dq_rules /app/dq_rules
ENV PATH=/usr/local/bin:/usr/bin:/bin
WORKDIR /app
USER 65532:65532
# Spills and shuffles go here. Under a read-only root podman makes /tmp a tmpfs, which counts as memory.
COPY --from=build /empty/ /
ENV TMPDIR=/spill
VOLUME /spill
CMD ["medallion", "--help"]
