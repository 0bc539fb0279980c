#!/usr/bin/env bash
# Runs the built binary through seeded faults on a TimescaleDB of its own, and fails on any wrong row.
#
# Usage: tests/chaos.sh [FAULTS] [SEED]      (default: 224 faults and a random seed)
set -euo pipefail
cd "$(dirname "$0")/.."
# shellcheck source=tests/services.sh
source tests/services.sh

export CHAOS_FAULTS=${1:-224} CHAOS_SEED=${2:-$RANDOM}
if ! [[ $CHAOS_FAULTS =~ ^[0-9]+$ && $CHAOS_SEED =~ ^[0-9]+$ ]]; then
    echo "Usage: tests/chaos.sh [FAULTS] [SEED], both whole numbers" >&2
    exit 2
fi

CHAOS_SERVER=$(mktemp -d)
trap 'server_remove "$CHAOS_SERVER"; rm -rf "$CHAOS_SERVER"' EXIT
trap 'exit 130' INT TERM
TEST_DATABASE_URL=$(server_create timescale "$CHAOS_SERVER")
export CHAOS_SERVER TEST_DATABASE_URL

cargo test --locked --test suite -- --ignored --exact daemon::chaos::soak --nocapture
