#!/usr/bin/env bash
# Benchmarks the release build beside its peers, on a throwaway TimescaleDB.
#
#   benches/run.sh [core] [decode] [calc] [budgets] [burst] [scale] [stages] [wear] [days] [spans] [years]    (default: all)
set -euo pipefail
cd "$(dirname "$0")/.."
# shellcheck source=tests/services.sh
source tests/services.sh

state=$(mktemp -d)
trap 'server_remove "$state/timescale"; rm -rf "$state"' EXIT
trap 'exit 130' INT TERM

BENCH_PYTHON=${BENCH_PYTHON:-$(python_with benches/peers/requirements.txt)}
BENCH_DATABASE_URL=$(server_create timescale "$state/timescale")
export BENCH_PYTHON BENCH_DATABASE_URL
cargo bench --locked --bench market -- "$@"
