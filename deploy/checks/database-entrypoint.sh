#!/usr/bin/env bash
# For compose.sh, where TimescaleDB's image cannot be pulled: starts Debian's server from the same variables.
set -euo pipefail
data=/var/lib/postgresql/data
if [[ $(id -u) == 0 ]]; then
    chown postgres: "$data"
    exec setpriv --reuid postgres --regid postgres --init-groups "$0"
fi
if [[ ! -e $data/PG_VERSION ]]; then
    echo "$POSTGRES_PASSWORD" | initdb --pgdata "$data" --username "$POSTGRES_USER" --pwfile /dev/stdin \
        --auth scram-sha-256 --locale C --encoding UTF8
    echo "host all all all scram-sha-256" >>"$data/pg_hba.conf"
    echo "CREATE DATABASE $POSTGRES_DB" | postgres --single -D "$data" postgres
fi
exec postgres -D "$data" -c listen_addresses='*' -c shared_preload_libraries=timescaledb -c timescaledb.telemetry_level=off
