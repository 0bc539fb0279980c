#!/usr/bin/env bash
# Runs every test that this machine can, with throwaway databases, and says what it skipped.
# Arguments go to the test programs: `tests/run.sh store::` runs the store's tests.
# The Python and JavaScript packages are tested without arguments, or by `tests/run.sh bindings`.
#
#   TEST_DATABASE_URL   a TimescaleDB to use instead of starting one (as a superuser)
#   TEST_POSTGRES_URL   the same for plain PostgreSQL
#   TEST_SERVER         what starts servers: docker, chroot or host (default: the first that works)
#   TEST_PYTHON         a Python with tests/requirements.txt, instead of building one
#   VWAPD_TEST_DATA     the folder of real candles and their right values
#   CI                  if set, a skip is a failure, except that of the real data
set -euo pipefail
cd "$(dirname "$0")/.."
# shellcheck source=tests/services.sh
source tests/services.sh
PATH=$PATH:/usr/sbin
# Beside a daemon, `vwapd export` takes the lowest priority. The tests keep every core busy, so they
# would starve each export unless they and their servers had that priority too.
renice -n 19 -p $$ >/dev/null 2>&1 || true

state=$(mktemp -d)
trap 'server_remove "$state/timescale"; server_remove "$state/postgres"; rm -rf "$state"' EXIT
trap 'exit 130' INT TERM

# A test that needs something has that thing's marker in its name.
filters=(--skip soak --skip from_released)
skipped=()
markers=()
skip() {
    filters+=(--skip "$1")
    skipped+=("$1: $2")
    markers+=("$1")
}

no_server="needs Docker, root with debootstrap, or a local installation"
if provider=$(server_provider timescale); then
    export TEST_SERVER=$provider
else
    skip private_server "a TimescaleDB of the test's own $no_server"
fi
TEST_DATABASE_URL=${TEST_DATABASE_URL:-$(server_create timescale "$state/timescale")} ||
    skip timescale "TimescaleDB $no_server; or set TEST_DATABASE_URL"
TEST_POSTGRES_URL=${TEST_POSTGRES_URL:-$(server_create postgres "$state/postgres")} ||
    skip postgres "PostgreSQL $no_server; or set TEST_POSTGRES_URL"
TEST_PYTHON=${TEST_PYTHON:-$(python_with tests/requirements.txt)} ||
    skip python "could not install tests/requirements.txt; or set TEST_PYTHON"
export TEST_DATABASE_URL TEST_POSTGRES_URL TEST_PYTHON

[ -d "${VWAPD_TEST_DATA:-}/expected" ] || skip real_data "VWAPD_TEST_DATA does not name the data folder"
for program in chromium promtool pgbouncer sqlite3 curl; do
    command -v "$program" >/dev/null || skip "$program" "not on PATH"
done

bindings=()
if [ $# = 0 ] || [ "$1" = bindings ]; then
    if ! command -v npm >/dev/null || ! node -e 'process.exit(+(parseInt(process.versions.node) < 20))'; then
        skip bindings/js "needs Node 20 and npm"
    elif ! bindings/js/toolchain.sh >/dev/null; then
        skip bindings/js "needs: rustup target add wasm32-unknown-unknown"
    else
        bindings+=(js)
    fi
    if python_with bindings/python/tests/requirements.txt >/dev/null; then
        bindings+=(python)
    else
        skip bindings/python "could not install bindings/python/tests/requirements.txt"
    fi
fi

report_skipped() {
    echo "Skipped the tests with these words in their names:"
    printf '  %s\n' "${skipped[@]}"
}

# The real data is not in the repository, and nothing can install it.
if [ ${#skipped[@]} != 0 ] && [ "${markers[*]}" != real_data ] && [ -n "${CI:-}" ]; then
    report_skipped
    echo "CI is set, so that is a failure."
    exit 1
fi
# No server that this script starts has compression, so CI cannot ask for it.
edition="BEGIN; CREATE EXTENSION IF NOT EXISTS timescaledb; SHOW timescaledb.license; ROLLBACK"
grep -qx timescale <<<"$(psql -XqAt -c "$edition" "${TEST_DATABASE_URL:-postgres://127.0.0.1:1}" 2>/dev/null)" ||
    skip community "needs psql, and a TEST_DATABASE_URL with TimescaleDB's Community edition"
# Most tests wait on sockets and timers, so more of them run at once than there are cores.
export RUST_TEST_THREADS=${RUST_TEST_THREADS:-8}
status=0
cargo test --locked --no-fail-fast -- --include-ignored "${filters[@]}" "$@" || status=$?
for binding in ${bindings[@]+"${bindings[@]}"}; do
    TEST_SKIPPED=${markers[*]:-} bindings/test.sh "$binding" || status=$?
done
if [ ${#skipped[@]} = 0 ]; then echo "Nothing was skipped."; else report_skipped; fi
exit "$status"
