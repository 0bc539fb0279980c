#!/usr/bin/env bash
# Throwaway database servers on loopback, with PostgreSQL's default durability settings.
# Source this file, or run one of its functions: tests/services.sh server_create timescale DIR
#
#   server_provider KIND       prints what can supply a `timescale` or `postgres` server here
#   server_create KIND DIR     makes and starts one, keeps its state in DIR and prints its URL
#   server_stop DIR [MODE]     MODE is `fast` (the default), or `immediate` for a crash
#   server_start DIR           starts it again, on the same port
#   server_client DIR PROGRAM  runs pg_dump or the like, of that server's version, against it
#   server_remove DIR          stops it and deletes its data
#   python_with FILE           prints the path of a Python that has these requirements
#   released_binary VERSION    prints the path of that release, or nothing without the repository's history
#
# TEST_SERVER names the provider instead of looking for one: docker, chroot or host.

VWAPD_CACHE=${XDG_CACHE_HOME:-$HOME/.cache}/vwapd
TIMESCALE_ROOT=$VWAPD_CACHE/timescaledb
TIMESCALE_IMAGE=timescale/timescaledb:2.19.3-pg17-oss
POSTGRES_IMAGE=postgres:15

# The folder of this machine's newest PostgreSQL server programs.
host_programs() {
    local initdb
    initdb=$(command -v initdb || find /usr/lib/postgresql -name initdb 2>/dev/null | sort -V | tail -1)
    [ -n "$initdb" ] && dirname "$(realpath "$initdb")"
}

host_has() {
    local programs
    programs=$(host_programs) || return
    [ "$1" = postgres ] || [ -e "$("$programs/pg_config" --sharedir)/extension/timescaledb.control" ]
}

# Debian 13 packages TimescaleDB. Its root is built once (about 700 MB) and kept.
chroot_ready() {
    [ "$(id -u)" = 0 ] || return
    [ -e "$TIMESCALE_ROOT/.ready" ] && return
    PATH=$PATH:/usr/sbin command -v debootstrap >/dev/null || return
    mkdir -p "$VWAPD_CACHE"
    (
        flock 9
        [ -e "$TIMESCALE_ROOT/.ready" ] && exit
        echo "Building a TimescaleDB root in $TIMESCALE_ROOT" >&2
        # shellcheck disable=SC2016 # The format is apt's.
        mirror=$(apt-get indextargets --format '$(REPO_URI)' 'Origin: Debian' 'Label: Debian' | head -1)
        rm -rf --one-file-system "$TIMESCALE_ROOT"
        PATH=$PATH:/usr/sbin debootstrap --variant=minbase --include=postgresql-17,postgresql-17-timescaledb \
            trixie "$TIMESCALE_ROOT" ${mirror:+"$mirror"} >"$TIMESCALE_ROOT.log" 2>&1 ||
            { echo "That failed: see $TIMESCALE_ROOT.log" >&2; exit 1; }
        touch "$TIMESCALE_ROOT/.ready"
    ) 9>"$TIMESCALE_ROOT.lock"
}

server_provider() {
    local kind=$1 provider
    # The machine's own PostgreSQL is usually another version than TimescaleDB's, which widens the tests.
    if [ "$kind" = postgres ] && host_has postgres; then echo host; return; fi
    for provider in ${TEST_SERVER:-docker chroot host}; do
        case $provider in
            docker) docker info >/dev/null 2>&1 ;;
            chroot) chroot_ready ;;
            host) host_has "$kind" ;;
            *) echo "TEST_SERVER is '$provider', not docker, chroot or host" >&2; false ;;
        esac && echo "$provider" && return
    done
    return 1
}

# Below the range that the kernel hands out, so that it stays free while its server is stopped.
free_port() {
    python3 -c '
import random, socket
while True:
    port = random.randrange(20000, 32000)
    with socket.socket() as probe:
        try:
            probe.bind(("127.0.0.1", port))
        except OSError:
            continue
    print(port)
    break'
}

# Runs one of PostgreSQL's programs as a user that it accepts. Reads the caller's $provider.
server_program() {
    if [ "$provider" = chroot ]; then
        PATH=$PATH:/usr/sbin LC_ALL=C chroot --userspec=postgres:postgres "$TIMESCALE_ROOT" \
            "/usr/lib/postgresql/17/bin/$1" "${@:2}"
    elif [ "$(id -u)" = 0 ]; then
        (cd / && PATH=$PATH:/usr/sbin runuser -u nobody -- "$(host_programs)/$1" "${@:2}")
    else
        "$(host_programs)/$1" "${@:2}"
    fi
}

server_create() {
    local kind=$1 state=$2 provider port data settings image=$POSTGRES_IMAGE
    if ! provider=$(server_provider "$kind"); then
        echo "A $kind server needs Docker, root with debootstrap, or a local installation" >&2
        return 1
    fi
    port=$(free_port) || return
    settings="-c max_connections=300"
    if [ "$kind" = timescale ]; then
        image=$TIMESCALE_IMAGE
        settings+=" -c shared_preload_libraries=timescaledb -c timescaledb.telemetry_level=off"
        settings+=" -c timescaledb.max_background_workers=0"
    fi
    data=vwapd-$kind-$port-$$
    [ "$provider" = docker ] || data=/tmp/$data
    mkdir -p "$state" && echo "$provider $port $data $settings" >"$state/server" || return
    if [ "$provider" = docker ]; then
        # shellcheck disable=SC2086 # The settings are several words.
        docker create --name "$data" -p "127.0.0.1:$port:5432" -e POSTGRES_HOST_AUTH_METHOD=trust \
            -e NO_TS_TUNE=true "$image" postgres $settings >/dev/null
    else
        server_program initdb -D "$data" -A trust -U postgres --locale=C -E UTF8 --no-sync >/dev/null
    fi && server_start "$state" && echo "postgres://postgres@127.0.0.1:$port/postgres"
}

server_start() {
    local provider port data settings
    read -r provider port data settings <"$1/server" || return
    if [ "$provider" != docker ]; then
        server_program pg_ctl start -s -w -t 120 -D "$data" -l "$data/server.log" \
            -o "-p $port -c listen_addresses=127.0.0.1 -c unix_socket_directories= $settings" >&2
        return
    fi
    docker start "$data" >/dev/null || return
    for _ in $(seq 240); do
        docker exec "$data" pg_isready -q -h 127.0.0.1 && return
        sleep 0.5
    done
    return 1
}

server_stop() {
    local provider port data settings mode=${2:-fast}
    read -r provider port data settings <"$1/server" || return
    if [ "$provider" != docker ]; then
        server_program pg_ctl stop -s -w -t 120 -D "$data" -m "$mode"
    elif [ "$mode" = immediate ]; then
        docker kill "$data" >/dev/null
    else
        docker stop "$data" >/dev/null
    fi
}

server_client() {
    local provider port data settings
    read -r provider port data settings <"$1/server" || return
    if [ "$provider" = docker ]; then
        docker exec -i "$data" "$2" -U postgres "${@:3}"
    else
        server_program "$2" -h 127.0.0.1 -p "$port" -U postgres "${@:3}"
    fi
}

server_remove() {
    local provider port data settings
    [ -e "$1/server" ] || return 0
    read -r provider port data settings <"$1/server"
    server_stop "$1" immediate 2>/dev/null || true
    case $provider in
        docker) docker rm -fv "$data" >/dev/null ;;
        chroot) rm -rf "${TIMESCALE_ROOT:?}${data:?}" ;;
        host) rm -rf "${data:?}" ;;
    esac
    rm "$1/server"
}

# Each list of requirements gets an environment of its own in the cache.
python_with() {
    local venv
    venv=$VWAPD_CACHE/venv-$(cksum <"$1" | cut -d' ' -f1)
    if [ ! -e "$venv/.ready" ]; then
        echo "Building a Python environment in $venv" >&2
        python3 -m venv --clear "$venv" >&2 &&
            "$venv/bin/pip" install --quiet -r "$1" >&2 &&
            touch "$venv/.ready" || return
    fi
    echo "$venv/bin/python"
}

# It is built once, from this repository's own commit, and kept in the target folder.
released_binary() {
    local version=$1 commit target source
    case $version in
        0.1.0) commit=62dcbc0c7f74b41cc976702c4611e92711161843 ;;
        0.2.0) commit=82410099e886f90d22c2e915f90c1bec7ff860bc ;;
    esac
    target=$(realpath -m "${CARGO_TARGET_DIR:-target}")
    git cat-file -e "$commit" 2>/dev/null || return 0
    if [ ! -e "$target/vwapd-$version" ]; then
        source=$(mktemp -d) && git archive "$commit" | tar -x -C "$source" &&
            (cd "$source" && cargo build --locked --release --target-dir "$target") &&
            mv "$target/release/vwapd" "$target/vwapd-$version" && rm -rf "$source" || return
    fi
    echo "$target/vwapd-$version"
}

if [ "${BASH_SOURCE[0]}" = "$0" ]; then "$@"; fi
