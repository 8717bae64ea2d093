#!/usr/bin/env bash
# Installs what the tests need and runs them. It needs Rust and Python 3.11 or later.
#
#   tests/run.sh          everything
#   tests/run.sh NAME     the Rust tests with NAME in their name
#   tests/run.sh --long   the long form of the crash, fault, race and history tests
set -euo pipefail
cd "$(dirname "$0")/.."
# shellcheck source=tests/venv.sh
source tests/venv.sh
use_venv venv tests/requirements.txt
export MEDALLION_TEST_PYTHON=$CACHE/venv/bin/python

if [[ ${1:-} == --long ]]; then
  MEDALLION_TEST_LONG=1 cargo test --locked --release --test suite -- commits:: history::
  exit
fi
cargo test --locked --no-fail-fast -- "$@"
if (($# == 0)); then
  MEDALLION_TEST_BIN=${MEDALLION_TEST_BIN:-$(cd "${CARGO_TARGET_DIR:-target}" && pwd)/debug} \
    python -B -m pytest --quiet -rs -p no:cacheprovider tests/outside
fi
