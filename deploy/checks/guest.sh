#!/usr/bin/env bash
# The life of the package, from install to purge. systemd.sh runs this inside a throwaway system.
set -euo pipefail
[[ $PWD == /check ]] || { echo "run deploy/check.sh instead" && exit 2; }
# shellcheck source=deploy/checks/common.sh
source common.sh
trap '[[ -e passed ]] || journalctl --no-pager --lines 60 --unit vwapd --unit exchange' EXIT

property() { systemctl show --value --property "$1" vwapd; }
is() { [[ $(property "$1") == "$2" ]]; }
fails() { ! "$@" 2>/dev/null; }
logged() { prints "$1" journalctl --unit vwapd; }
runs_anew() { ! is MainPID "$1" && is SubState running; }

# newest SYMBOL: the time of its newest complete row.
newest() {
    sqlite3 -readonly -cmd '.timeout 10000' /var/lib/vwapd/from-credential.db \
        "SELECT max(calculation_timestamp) FROM daily_indicators
         WHERE symbol = '$1' AND indicator_type = 'vwap' AND metadata ->> 'complete'"
}
has_row_after() { [[ $(newest "$1") > $2 ]]; }
writes_rows() {
    eventually "$1 has a complete row" has_row_after "$1" ""
    eventually "$1 gets newer rows" has_row_after "$1" "$(newest "$1")"
}

configure() {
    cat >/etc/vwapd/vwapd.toml <<END
database.url_file = "secrets/database-url"
[[feeds]]
venue = "binance"
symbols = [$1]
ws_url = "ws://127.0.0.1:9715"
rest_url = "http://127.0.0.1:9715"
END
}

echo "note: $(systemctl --version | sed -n 1p)"
must "the package installs" dpkg --install vwapd.deb
must "it does not start by itself" is ActiveState inactive
must "it is not enabled by itself" is UnitFileState disabled
must "its config is valid" prints "the config is valid" vwapd check --config /etc/vwapd/vwapd.toml
for file in man/man1/vwapd{,-run}.1.gz bash-completion/completions/vwapd \
    zsh/vendor-completions/_vwapd fish/vendor_completions.d/vwapd.fish; do
    must "it holds $file" test -s "/usr/share/$file"
done
must "the unit verifies" systemd-analyze verify --man=no vwapd.service

configure '"BTCUSDT"'
systemd-run --quiet --unit exchange vwapd demo --exchange-only --listen 127.0.0.1:9715
(umask 077 && echo sqlite:///var/lib/vwapd/from-credential.db >/etc/vwapd/secrets/database-url)
must "the service starts" systemctl enable --quiet --now vwapd
pid=$(property MainPID)
must "it is not root" test "$(stat --format %u "/proc/$pid")" -ne 0
must "others cannot read its secrets" fails runuser --user nobody -- cat /run/vwapd/secrets/database-url
eventually "it becomes ready" vwapd health --ready
writes_rows BTCUSDT
eventually "it has a status line" prints "binance: 1 symbol" property StatusText
must "the sandbox leaves process metrics" prints process_resident_memory_bytes curl -s 127.0.0.1:9714/metrics

configure '"BTCUSDT", "ETHUSDT"'
must "it reloads" systemctl reload vwapd
writes_rows ETHUSDT
echo 'bands = "wide"' >>/etc/vwapd/vwapd.toml
must "a bad file fails the reload" fails systemctl reload vwapd
eventually "the journal says why" logged 'bands = "wide"'
writes_rows ETHUSDT
must "reloads keep the process" is MainPID "$pid"
configure '"BTCUSDT", "ETHUSDT"'

kill -KILL "$pid"
eventually "it comes back after kill -9" runs_anew "$pid"
writes_rows BTCUSDT

pid=$(property MainPID)
must "the package upgrades" dpkg --install vwapd.deb
eventually "the upgrade restarts it" runs_anew "$pid"
writes_rows BTCUSDT

pid=$(property MainPID)
systemctl kill --signal STOP exchange
# Longer than a feed may be silent and the watchdog's time-out together.
sleep 70
must "a frozen exchange does not trip the watchdog" is MainPID "$pid"
systemctl kill --signal CONT exchange
kill -STOP "$pid"
eventually "a frozen daemon trips it" logged "Watchdog timeout"
eventually "and is replaced" runs_anew "$pid"

must "it stops" systemctl stop vwapd
must "cleanly" is Result success
must "and leaves no copy of its secrets" test ! -e /run/vwapd
eventually "after its flush" logged "stopped"

echo 'bands = "wide"' >>/etc/vwapd/vwapd.toml
must "a bad file fails the start" fails systemctl start vwapd
must "with 78" is ExecMainStatus 78
must "and without a restart" is SubState failed

must "the package purges" dpkg --purge vwapd
must "the rows are kept" test -s /var/lib/private/vwapd/from-credential.db
touch passed
