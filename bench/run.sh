#!/usr/bin/env bash
# Builds a release, installs the other engines, and runs the benchmark. See --help, and docs/performance.md.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
# shellcheck source=tests/venv.sh
source "$root/tests/venv.sh"
use_venv bench-venv "$root/bench/requirements.txt"
if [[ -z ${MEDALLION:-} ]]; then
  cargo build --locked --release --bin medallion --manifest-path "$root/Cargo.toml"
  export MEDALLION=${CARGO_TARGET_DIR:-$root/target}/release/medallion
fi
exec python -B "$root/bench/main.py" "$@"
