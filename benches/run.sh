#!/usr/bin/env bash
# Benchmarks the release build beside its peers, on a throwaway TimescaleDB.
#
#   benches/run.sh [PART...]    (default: all; docs/performance.md names them)
set -euo pipefail
cd "$(dirname "$0")/.."
# shellcheck source=tests/services.sh
source tests/services.sh

# build_benchmark: builds the release binary and the benchmark, and prints the benchmark's path.
# The benchmark calls the library and its peer as a user's program does, so it has Cargo's default of 16 code
# generation units. The release binary keeps the settings in Cargo.toml.
build_benchmark() {
    cargo rustc --locked --profile bench --bench market --message-format json-render-diagnostics -- -C codegen-units=16 |
        sed -n 's|.*"executable":"\([^"]*/market-[0-9a-f]*\)".*|\1|p'
}

state=$(mktemp -d)
trap 'server_remove "$state/timescale"; rm -rf "$state"' EXIT
trap 'exit 130' INT TERM

BENCH_RELEASED=$(released_binary 0.1.0)
BENCH_RELEASED_2=$(released_binary 0.2.0)
BENCH_PYTHON=${BENCH_PYTHON:-$(python_with benches/peers/requirements.txt)}
benchmark=$(build_benchmark)
BENCH_DATABASE_URL=$(server_create timescale "$state/timescale")
export BENCH_RELEASED BENCH_RELEASED_2 BENCH_PYTHON BENCH_DATABASE_URL
"$benchmark" "$@"

if [ $# = 0 ] || [[ " $* " = *" scale "* ]]; then
    printf '\nwith shared_buffers = 2GB and max_wal_size = 4GB\n'
    server_client "$state/timescale" psql -qc "ALTER SYSTEM SET shared_buffers = '2GB'" -c "ALTER SYSTEM SET max_wal_size = '4GB'"
    server_stop "$state/timescale"
    server_start "$state/timescale"
    "$benchmark" scale
fi
