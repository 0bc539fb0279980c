#!/usr/bin/env bash
# Builds the image from the Dockerfile with podman, and runs it against a mock exchange and TimescaleDB.
set -euo pipefail
# shellcheck source=deploy/checks/common.sh
source deploy/checks/common.sh

need podman podman buildah
need runc runc
need psql postgresql-client
podman() { command podman --runtime runc "$@"; }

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
        --file deploy/Dockerfile --tag localhost/vwapd:check .
}
build
