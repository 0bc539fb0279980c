# shellcheck shell=bash
# Shared by the checks. It installs nothing until it is asked to.

cache=${XDG_CACHE_HOME:-$HOME/.cache}/vwapd/deploy
PATH=$PATH:/usr/sbin

# must WHAT COMMAND...
must() {
    "${@:2}" || { echo "not ok: $1" && exit 1; }
    echo "ok: $1"
}

# eventually WHAT COMMAND...
eventually() {
    local deadline=$((SECONDS + 180))
    until "${@:2}" >/dev/null 2>&1; do
        # The last try shows its output.
        ((SECONDS < deadline)) || { must "$@" && return; }
        sleep 0.5
    done
    echo "ok: $1"
}

# prints TEXT COMMAND...: the command's output contains the text, whatever its exit code.
prints() {
    [[ $("${@:2}" 2>&1) == *"$1"* ]]
}

# need COMMAND PACKAGE...
need() {
    command -v "$1" >/dev/null && return
    apt-get update -qq
    DEBIAN_FRONTEND=noninteractive apt-get install -qq --no-install-recommends "${@:2}" >/dev/null
}

# debian_root NAME PACKAGE,... [RELEASE]: makes $cache/NAME a minimal Debian, once. The default is Debian 12.
debian_root() {
    local root=$cache/$1 mirror
    [[ -d $root ]] && return
    need debootstrap debootstrap
    apt-get update -qq
    # shellcheck disable=SC2016 # apt expands it
    mirror=$(apt-get indextargets --format '$(REPO_URI)' 'Codename: bookworm' | sed -n 1p)
    rm -rf "$root.partial"
    mkdir -p "$cache"
    debootstrap --variant=minbase --include="$2" "${3:-bookworm}" "$root.partial" "$mirror" >/dev/null
    mv "$root.partial" "$root"
}

# Sets $compose to the command of Docker Compose.
need_compose() {
    compose=(docker compose)
    "${compose[@]}" version >/dev/null 2>&1 && return
    need docker-compose docker-compose
    compose=(docker-compose)
}

# Makes `podman` work, and names the image that container.sh builds.
need_podman() {
    need /usr/bin/podman podman buildah
    need runc runc
    # shellcheck disable=SC2034 # for the caller
    image=localhost/vwapd:check
}

podman() { command podman --runtime runc "$@"; }
