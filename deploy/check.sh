#!/usr/bin/env bash
# Runs what deploy/ holds, against a mock exchange on loopback. Needs root on Debian 12.
set -euo pipefail

usage() {
    cat <<'END'
Usage: deploy/check.sh [--quick] [--profile release|dev] [--binary FILE] [STEP...]

Steps, all by default:
  validate    the unit, the compose file and the Kubernetes manifests
  kubernetes  the manifests, admitted by a real API server
  systemd     the .deb under Debian 12's systemd, and under Debian 11's
  container   the image, built from the Dockerfile, against TimescaleDB
  compose     the compose file's daemon, database and roles, with that image
  monitoring  the tests with a real Prometheus
  failover    the tests of standbys and shards

  --quick     validate and systemd with the dev profile; tests/run.sh covers the last two steps
  --profile   the cargo profile of the package and the image (release)
  --binary    package this binary, and use it as the mock, instead of building one
END
}

steps=() profile=release binary=
while (($#)); do
    case $1 in
    --quick) steps+=(validate systemd) && profile=dev ;;
    --profile) profile=$2 && shift ;;
    --binary) binary=$(realpath "$2") && shift ;;
    validate | kubernetes | systemd | container | compose | monitoring | failover) steps+=("$1") ;;
    -h | --help) usage && exit ;;
    *) usage >&2 && exit 2 ;;
    esac
    shift
done
((${#steps[@]})) || steps=(validate kubernetes systemd container compose monitoring failover)
cd "$(dirname "$0")/.."
# shellcheck source=deploy/checks/common.sh
source deploy/checks/common.sh

if [[ -z $binary ]]; then
    cargo build --locked --profile "$profile"
    binary=$(realpath "${CARGO_TARGET_DIR:-target}/${profile/dev/debug}/vwapd")
fi
export BINARY=$binary PROFILE=$profile

# suite_passes FILTER: its tests pass, and the lack of a server or a tool has skipped none of them.
suite_passes() {
    local output status=0
    need promtool prometheus
    need pgbouncer pgbouncer
    need debootstrap debootstrap
    output=$(tests/run.sh "$1") || status=$?
    echo "$output"
    ((status == 0)) || return
    grep -q '^test result: ok. [1-9]' <<<"$output" &&
        ! grep -qE '^  (private_server|timescale|postgres): ' <<<"$output"
}

failed=0
for step in "${steps[@]}"; do
    echo "== $step"
    case $step in
    monitoring) command=(suite_passes promtool) ;;
    failover) command=(suite_passes failover::) ;;
    *) command=("deploy/checks/$step.sh") ;;
    esac
    "${command[@]}" || { echo "FAILED: $step" && failed=$((failed + 1)); }
done
echo "deploy: $((${#steps[@]} - failed)) passed, $failed failed"
((failed == 0))
