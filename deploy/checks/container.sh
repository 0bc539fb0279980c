#!/usr/bin/env bash
# Builds the image from the Dockerfile with podman, and runs it against a mock exchange and TimescaleDB.
set -euo pipefail
# shellcheck source=deploy/checks/common.sh
source deploy/checks/common.sh
# shellcheck source=tests/services.sh
source tests/services.sh

need_podman
need psql postgresql-client

build() {
    local builder options=()
    builder=$(sed -n 's/^ARG BUILDER=//p' deploy/Dockerfile)
    if ! podman image exists "$builder"; then
        echo "note: $builder has not been pulled, so Debian 12 with this host's Rust stands in for it"
        builder=localhost/vwapd-builder
        if ! podman image exists "$builder"; then
            debian_root builder ca-certificates,gcc,libc6-dev
            tar -C "$cache/builder" -c . | podman import --quiet \
                --change "ENV PATH=/rust/bin:/usr/bin:/bin" --change "ENV CARGO_HOME=/cargo" \
                --change "ENV CARGO_NET_OFFLINE=true" - "$builder"
        fi
        cargo fetch --locked
        options=(--volume "$(rustc --print sysroot):/rust:ro" --volume "${CARGO_HOME:-$HOME/.cargo}/registry:/cargo/registry")
    fi
    podman build --isolation chroot --network host --pull=never --format docker "${options[@]}" \
        --build-arg BUILDER="$builder" --build-arg PROFILE="$PROFILE" \
        --file deploy/Dockerfile --tag "$image" .
}

# Confined as the compose file confines it, but on the host's loopback.
confined() {
    podman run --network host --pull=never --read-only --cap-drop ALL --security-opt no-new-privileges \
        --ulimit nofile=1024:1024 --ulimit nproc=1024:1024 "$@"
}

sql() { psql --no-psqlrc --tuples-only --no-align "$url" --command "$1"; }
holds() { [[ $(sql "SELECT $1") == t ]]; }

clean_up() {
    local code=$?
    ((code == 0)) || podman logs --tail 40 "$name" || true
    podman rm --force --ignore --time 0 "$name" >/dev/null
    kill "$exchange" || true
    psql --quiet "$TEST_DATABASE_URL" --command "DROP DATABASE IF EXISTS $name WITH (FORCE)" || true
    server_remove "$state"
    rm -rf "$state"
}

build
state=$(mktemp -d)
trap 'server_remove "$state"; rm -rf "$state"' EXIT
TEST_DATABASE_URL=${TEST_DATABASE_URL:-$(server_create timescale "$state")}

name=vwapd_check_$$ log=$state/exchange.log
url=$(sed -E "s|(://[^/]*)/[^?]*|\1/$name|" <<<"$TEST_DATABASE_URL")
"$BINARY" demo --exchange-only --listen 127.0.0.1:0 >"$log" 2>&1 &
exchange=$!
trap clean_up EXIT
psql --quiet "$TEST_DATABASE_URL" --command "CREATE DATABASE $name"
eventually "the mock exchange listens" grep -q ws:// "$log"
address=$(grep -om 1 '127\.0\.0\.1:[0-9]*' "$log")
port=$(python3 -c 'import socket; print(socket.create_server(("127.0.0.1", 0)).getsockname()[1])')

confined --detach --name "$name" --env DATABASE_URL="$url" --env VWAPD_HTTP__LISTEN="127.0.0.1:$port" \
    --env VWAPD_FEEDS__0__VENUE=binance --env VWAPD_FEEDS__0__SYMBOLS=BTCUSDT,ETHUSDT \
    --env VWAPD_FEEDS__0__WS_URL="ws://$address" --env VWAPD_FEEDS__0__REST_URL="http://$address" "$image" >/dev/null
must "it runs as user 65532" grep -qP '^Uid:\t65532\t65532' "/proc/$(podman inspect --format '{{.State.Pid}}' "$name")/status"
eventually "its health check passes" podman healthcheck run "$name"
eventually "it writes complete rows" holds \
    "count(DISTINCT symbol) = 2 FROM daily_indicators WHERE indicator_type = 'vwap' AND metadata ->> 'complete' = 'true'"
must "into a hypertable" holds \
    "count(*) = 1 FROM timescaledb_information.hypertables WHERE hypertable_name = 'daily_indicators'"
eventually "it becomes ready" podman exec "$name" vwapd health --ready
podman stop --time 45 "$name" >/dev/null
must "it stops cleanly" test "$(podman inspect --format '{{.State.ExitCode}}' "$name")" = 0

must "its user can write a volume for SQLite" confined --rm --volume /var/lib/vwapd "$image" migrate
must "the demo runs in it" confined --rm --read-only=false "$image" demo --symbols 1 --minutes 3 --listen 127.0.0.1:0
echo "note: the $PROFILE image has $(($(podman image inspect --format '{{.Size}}' "$image") / 1000000)) MB"
