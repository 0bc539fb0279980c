#!/usr/bin/env bash
# Boots Debian with a real systemd and no network but its own loopback, and runs guest.sh in it.
set -euo pipefail
# shellcheck source=deploy/checks/common.sh
source deploy/checks/common.sh

need systemd-nspawn systemd-container
need dpkg-shlibdeps dpkg-dev
command -v cargo-deb >/dev/null || cargo install --quiet --locked --debug --no-default-features cargo-deb@3.8.0
debian_root systemd systemd,dbus,ca-certificates,curl,sqlite3

root=$(mktemp -d "$cache/guest.XXXXXX")
trap 'rm -rf --one-file-system "$root"' EXIT
cp -a "$cache/systemd/." "$root"
mkdir "$root/check"
cp "$(deploy/deb.sh "$BINARY" --fast)" "$root/check/vwapd.deb"
cp deploy/checks/{common,guest}.sh "$root/check"
cat >"$root/etc/systemd/system/check.service" <<'END'
[Unit]
SuccessAction=poweroff-force
FailureAction=poweroff-force
[Service]
Environment=HOME=/root
WorkingDirectory=/check
ExecStart=/bin/bash guest.sh
StandardOutput=file:/check/output
[Install]
WantedBy=multi-user.target
END
systemctl --quiet --root "$root" enable check.service

timeout 900 systemd-nspawn --quiet --directory "$root" --register=no --keep-unit --private-network \
    --boot --console=pipe </dev/null >"$root/check/console" 2>&1 || cat "$root/check/console"
cat "$root/check/output"
test -e "$root/check/passed"
