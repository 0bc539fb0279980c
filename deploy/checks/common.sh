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

# debian_root NAME PACKAGE,...: makes $cache/NAME a minimal Debian 12, once.
debian_root() {
    local root=$cache/$1 mirror
    [[ -d $root ]] && return
    need debootstrap debootstrap
    apt-get update -qq
    # shellcheck disable=SC2016 # apt expands it
    mirror=$(apt-get indextargets --format '$(REPO_URI)' 'Codename: bookworm' | sed -n 1p)
    rm -rf "$root.partial"
    mkdir -p "$cache"
    debootstrap --variant=minbase --include="$2" bookworm "$root.partial" "$mirror" >/dev/null
    mv "$root.partial" "$root"
}
