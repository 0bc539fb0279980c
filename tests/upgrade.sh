#!/usr/bin/env bash
# Upgrades a running release, 0.2.0 or the one that is named, to this checkout, on SQLite, PostgreSQL and TimescaleDB.
set -euo pipefail
cd "$(dirname "$0")/.."
# shellcheck source=tests/services.sh
source tests/services.sh

state=$(mktemp -d)
trap 'server_remove "$state/timescale"; server_remove "$state/postgres"; rm -rf "$state"' EXIT
trap 'exit 130' INT TERM

TEST_RELEASED=$(released_binary "${1:-0.2.0}")
[ -n "$TEST_RELEASED" ] || { echo "This needs the repository's whole history" >&2; exit 1; }
TEST_DATABASE_URL=$(server_create timescale "$state/timescale")
TEST_POSTGRES_URL=$(server_create postgres "$state/postgres")
export TEST_RELEASED TEST_DATABASE_URL TEST_POSTGRES_URL
cargo test --locked --test suite -- --ignored from_released
