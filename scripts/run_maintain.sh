#!/usr/bin/env bash
# Compacts and vacuums the lake that the other scripts write, as settings.sh says. Flags are passed on.
# shellcheck source=scripts/lib/job.sh
source "$(dirname "$(readlink -f "$0")")/lib/job.sh"
run_job maintain "$@"
