#!/usr/bin/env bash
# Runs the random acts with fresh seeds for so many minutes, on SQLite and on a throwaway TimescaleDB.
#
#   tests/acts.sh 30
#   VWAPD_SEED=1234 VWAPD_SCHEDULES=1 tests/acts.sh    repeats one seed
set -euo pipefail
cd "$(dirname "$0")/.."
# shellcheck source=tests/services.sh
source tests/services.sh

state=$(mktemp -d)
trap 'server_remove "$state/timescale"; rm -rf "$state"' EXIT
trap 'exit 130' INT TERM

TEST_DATABASE_URL=${TEST_DATABASE_URL:-$(server_create timescale "$state/timescale")}
export TEST_DATABASE_URL VWAPD_ACTS_MINUTES=${1:-10}
cargo test --locked --release --test suite -- --ignored --nocapture soak_of_random_acts
