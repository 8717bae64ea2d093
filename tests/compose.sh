#!/usr/bin/env bash
# Runs both compose files with podman-compose, and compares the KPIs that they leave on S3.
#
#   tests/compose.sh [JOBS_IMAGE [S3_IMAGE]]
#
# It pulls nothing. The defaults are the image of tests/container.sh, which must have run, and a moto made here.
# It needs what that script needs, and podman-compose, aardvark-dns and iptables.
set -euo pipefail
cd "$(dirname "$0")/.."
export JOBS_IMAGE=${1:-localhost/medallion-test} S3_IMAGE=${2:-localhost/medallion-test-moto}
work=$(mktemp -d)

compose() {
  podman-compose --podman-args='--runtime runc' --file "$file" \
    --podman-run-args='--pull=never --ulimit nofile=1024:1024 --ulimit nproc=1024:1024' "$@"
}
trap '[[ -z ${file:-} ]] || compose down --volumes --timeout 1 &>/dev/null; rm -rf "$work"' EXIT

if (($# < 2)) && ! podman image exists "$S3_IMAGE"; then
  debootstrap --variant=minbase --include=python3,python-is-python3 bookworm "$work/moto" >/dev/null
  python3 -m pip install --quiet --target "$work/moto/usr/local/lib/python3.11/dist-packages" \
    --python-version 3.11 --only-binary :all: "$(grep ^moto tests/requirements.txt)"
  tar -C "$work/moto" -c . |
    podman import --quiet --change 'ENTRYPOINT ["/usr/bin/python", "-m", "moto.server", "-H", "0.0.0.0"]' - "$S3_IMAGE"
fi

for file in docker/compose.yaml docker/compose.cluster.yaml; do
  compose run --rm -T jobs
  compose run --rm -T --no-deps jobs medallion status s3://demo/config/taxi.yaml >/dev/null
  compose run --rm -T --no-deps jobs medallion sql s3://demo/config/taxi.yaml "select * from gold.kpis" --format csv |
    tee "$work/${file##*/}.csv"
  compose down --volumes --timeout 1 >/dev/null
done
(($(wc -l <"$work/compose.yaml.csv") > 1))
cmp "$work"/compose.yaml.csv "$work"/compose.cluster.yaml.csv
echo "both compose files work"
