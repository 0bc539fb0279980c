#!/usr/bin/env bash
# Brings up the compose file's daemon, database and roles under podman, with the image that container.sh built.
set -euo pipefail
# shellcheck source=deploy/checks/common.sh
source deploy/checks/common.sh
# shellcheck source=tests/services.sh
source tests/services.sh

need_podman
need_compose
need /usr/lib/podman/netavark netavark
need iptables iptables
must "the container step has built the image" podman image exists "$image"

state=$(mktemp -d) project=vwapd-check-$$
database=$(sed -n 's/.*image: &timescaledb //p' deploy/compose.yaml)
if ! podman image exists "$database"; then
    echo "note: $database has not been pulled, so Debian 13's packages stand in for it"
    database=localhost/vwapd-timescaledb
    if ! podman image exists "$database"; then
        chroot_ready
        cp deploy/checks/database-entrypoint.sh "$state/entrypoint"
        tar -c -C "$TIMESCALE_ROOT" --exclude './tmp/*' . -C "$state" entrypoint | podman import --quiet \
            --change 'ENV PATH=/usr/lib/postgresql/17/bin:/usr/sbin:/usr/bin' --change 'ENTRYPOINT ["/entrypoint"]' - "$database"
    fi
fi

# The mock exchange shares the daemon's loopback. The network has no way out, and so under podman no name server.
subnet=10.89.213
cat >"$state/check.yaml" <<END
x-common: &common
  ulimits: { nofile: 1024, nproc: 1024 }
  extra_hosts: ["timescaledb:$subnet.100"]
services:
  vwapd:
    <<: *common
    image: $image
    environment:
      VWAPD_FEEDS__0__WS_URL: ws://127.0.0.1:9715
      VWAPD_FEEDS__0__REST_URL: http://127.0.0.1:9715
  timescaledb: { <<: *common, image: $database, networks: { default: { ipv4_address: $subnet.100 } } }
  grafana-role: { <<: *common, image: $database }
networks:
  default: { internal: true, ipam: { config: [{ subnet: $subnet.0/24 }] } }
END
printf 'POSTGRES_PASSWORD=owner\nGRAFANA_PASSWORD=reader\nPOSTGRES_PORT=%s\n' "$(free_port)" >"$state/env"
compose() {
    DOCKER_HOST=unix://$state/socket "${compose[@]}" --project-name "$project" --env-file "$state/env" \
        --file deploy/compose.yaml --file "$state/check.yaml" "$@"
}
container() { podman ps --all --quiet --filter "label=com.docker.compose.project=$project" --filter "label=com.docker.compose.service=$1"; }

clean_up() {
    local code=$?
    ((code == 0)) || compose logs --tail 20 || true
    compose down --volumes --timeout 1 >/dev/null 2>&1 || true
    kill "${helpers[@]}" 2>/dev/null || true
    rm -rf "$state"
}
command podman --runtime runc system service --time 0 "unix://$state/socket" 2>"$state/podman.log" &
helpers=($!)
trap clean_up EXIT
eventually "podman listens" test -S "$state/socket"
# Without systemd, nothing else runs podman's health checks.
while sleep 2; do podman healthcheck run "$(container timescaledb)" >/dev/null 2>&1 || true; done &
helpers+=($!)

must "the services come up" compose up --detach --no-build vwapd
podman exec --detach "$(container vwapd)" vwapd demo --exchange-only --listen 127.0.0.1:9715 >/dev/null
eventually "the daemon becomes ready" podman exec "$(container vwapd)" vwapd health --ready

as_grafana() {
    podman exec --env PGPASSWORD=reader "$(container timescaledb)" \
        psql --no-psqlrc --tuples-only --no-align postgres://grafana@timescaledb/market --command "$1"
}
eventually "Grafana's role reads complete rows" prints "2 symbols" as_grafana \
    "SELECT count(*) || ' symbols' FROM vwapd_latest WHERE indicator_type = 'vwap' AND complete"
must "and the series" prints "has bars" as_grafana "SELECT 'has ' || 'bars' FROM vwapd_series('BTCUSDT') LIMIT 1"
for statement in "DELETE FROM daily_indicators" "CREATE TABLE mine ()" "TABLE pg_authid"; do
    must "but may not $statement" prints "permission denied" as_grafana "$statement"
done
must "the role can be set up a second time" podman start --attach "$(container grafana-role)"
