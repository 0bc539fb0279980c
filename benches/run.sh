#!/usr/bin/env bash
# Benchmarks the release build beside its peers, on a throwaway TimescaleDB.
#
#   benches/run.sh [PART...]    (default: all; docs/performance.md names them)
set -euo pipefail
cd "$(dirname "$0")/.."
# shellcheck source=tests/services.sh
source tests/services.sh

state=$(mktemp -d)
trap 'server_remove "$state/timescale"; rm -rf "$state"' EXIT
trap 'exit 130' INT TERM

BENCH_RELEASED=$(released_binary 0.1.0)
BENCH_PYTHON=${BENCH_PYTHON:-$(python_with benches/peers/requirements.txt)}
BENCH_DATABASE_URL=$(server_create timescale "$state/timescale")
export BENCH_RELEASED BENCH_PYTHON BENCH_DATABASE_URL
cargo bench --locked --bench market -- "$@"

if [ $# = 0 ] || [[ " $* " = *" scale "* ]]; then
    printf '\nwith shared_buffers = 2GB and max_wal_size = 4GB\n'
    server_client "$state/timescale" psql -qc "ALTER SYSTEM SET shared_buffers = '2GB'" -c "ALTER SYSTEM SET max_wal_size = '4GB'"
    server_stop "$state/timescale"
    server_start "$state/timescale"
    cargo bench --quiet --locked --bench market -- scale
fi
