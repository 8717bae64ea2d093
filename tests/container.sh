#!/usr/bin/env bash
# Builds the image with podman and runs the taxi pipeline in it: under 1 GB, with a read-only root, not as root.
# It pulls nothing. The base images come from debootstrap, and the build borrows this machine's Rust and its cache.
# It needs root, and Debian's podman, runc and debootstrap.
set -euo pipefail
cd "$(dirname "$0")/.."
podman=(podman --runtime runc)
isolated=(--pull=never --network none --ulimit nofile=1024:1024 --ulimit nproc=1024:1024)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

base_image() {
  "${podman[@]}" image exists "$1" && return
  debootstrap --variant=minbase --include="$2" bookworm "$work/$1" >/dev/null
  tar -C "$work/$1" -c . | "${podman[@]}" import --quiet - "$1"
}
base_image medallion-test-runtime ca-certificates
base_image medallion-test-build gcc,libc6-dev
[[ ${1:-} != --bases-only ]] || exit 0

cargo fetch --quiet --locked
toolchain=$(rustc --print sysroot) cargo_home=${CARGO_HOME:-$HOME/.cargo}
target=$(mkdir -p "${CARGO_TARGET_DIR:-target}" && cd "${CARGO_TARGET_DIR:-target}" && pwd -P)
{
  echo "FROM localhost/medallion-test-build"
  echo "ENV PATH=$toolchain/bin:/usr/bin:/bin CARGO_HOME=$cargo_home CARGO_NET_OFFLINE=true"
  env | sed -n 's/^CARGO_PROFILE_/ENV &/p'
} | "${podman[@]}" build --quiet --pull=never --tag medallion-test-rust --file - docker
"${podman[@]}" build "${isolated[@]}" --file docker/Dockerfile --tag medallion-test \
  --volume "$toolchain:$toolchain:ro" --volume "$cargo_home:$cargo_home" --volume "$target:$target" \
  --build-arg "CARGO_TARGET_DIR=$target" --build-arg BUILD_IMAGE=localhost/medallion-test-rust \
  --build-arg RUNTIME_IMAGE=localhost/medallion-test-runtime --build-arg EMR_IMAGE=localhost/medallion-test-runtime .

mkdir -m 777 "$work/jobs"
chmod 755 "$work"
inside() { "${podman[@]}" run --rm "${isolated[@]}" --read-only --memory 1g --volume "$work/jobs:/jobs" medallion-test "$@"; }
[[ $(inside id -u) == 65532 ]]
inside bronze --version | grep ^bronze
inside medallion demo --dir /jobs --rows 3475226 --months 2 | tail -n 12
# This sort needs more than the container has, so it ends well only if the limit was seen.
inside medallion sql /jobs/config/taxi.yaml "select * from silver.trips_conformed order by tip_amount, pickup_at
  offset 5000000" --format csv | wc -l

cat >"$work/settings.sh" <<END
RUN_ON=container IMAGE=medallion-test PIPELINE=$work/jobs/config/taxi.yaml LOG_DIR=$work/logs MOUNTS=("$work/jobs")
CONTAINER_ENGINE=(${podman[*]}) CONTAINER_FLAGS=(${isolated[*]} --memory 1g)
END
JOBS_SETTINGS=$work/settings.sh scripts/run_all.sh
grep "gold.kpis: nothing new" "$work"/logs/*.log
echo "the image works"
