#!/usr/bin/env bash
# The unit, the compose file and the manifests pass their validators, and vwapd accepts the configs in them.
set -euo pipefail
# shellcheck source=deploy/checks/common.sh
source deploy/checks/common.sh

need systemd-analyze systemd
exposure=$(systemd-analyze security --offline=true --threshold=20 deploy/systemd/vwapd.service | tail -n 1)
echo "ok: $exposure"

for file in deploy/Dockerfile bridges/ccxt/Dockerfile; do
    must "$file needs no BuildKit" test -z "$(grep -E -- '--(mount|link|chmod|network)|<<|^# *syntax' "$file")"
done

need_compose
if [[ ! -x $cache/venv/bin/kubernetes-validate ]]; then
    python3 -m venv "$cache/venv"
    "$cache/venv/bin/pip" install --quiet kubernetes-validate==1.37.0
fi

# from_yaml EXPRESSION: prints a Python expression of the documents on standard input.
from_yaml() {
    "$cache/venv/bin/python" -c "import sys, yaml; docs = list(yaml.safe_load_all(sys.stdin)); print($1)"
}

resolved=$(POSTGRES_PASSWORD=x GRAFANA_PASSWORD=x "${compose[@]}" -f deploy/compose.yaml config)
echo "ok: the compose file is valid"
while read -r path; do
    must "compose mounts deploy/$path" test -e "deploy/$path"
done < <(sed -n 's|^ *- \./\([^:]*\):.*|\1|p' deploy/compose.yaml)
mapfile -t variables < <(from_yaml \
    "*map('='.join, docs[0]['services']['vwapd']['environment'].items()), sep='\n'" <<<"$resolved")
must "compose's variables are a config" prints timescaledb env -i "${variables[@]}" "$BINARY" check
must "compose passes DATA_FEED on" prints "DATA_FEED: sip" \
    env POSTGRES_PASSWORD=x GRAFANA_PASSWORD=x DATA_FEED=sip "${compose[@]}" -f deploy/compose.yaml config

# The guide gives the lines of deploy/.env for the ccxt profile.
mapfile -t settings < <(sed -n '/^COMPOSE_PROFILES=ccxt/,/^REST_URL=/p' docs/connect-your-broker.md)
resolved=$(env POSTGRES_PASSWORD=x GRAFANA_PASSWORD=x "${settings[@]}" "${compose[@]}" -f deploy/compose.yaml config)
context=$(from_yaml "docs[0]['services']['ccxt']['build']['context']" <<<"$resolved")
must "the ccxt profile builds from a folder with a Dockerfile" test -f "$context/Dockerfile"
mapfile -t variables < <(from_yaml \
    "*map('='.join, docs[0]['services']['vwapd']['environment'].items()), sep='\n'" <<<"$resolved")
must "the ccxt profile's variables are a config" prints BTC/USDT env -i "${variables[@]}" "$BINARY" check

manifests=deploy/kubernetes/vwapd.yaml
must "the manifests are valid" "$cache/venv/bin/kubernetes-validate" --strict "$manifests"
replicas=$(from_yaml "docs[2]['spec']['replicas']" <"$manifests")
must "there are as many shards as replicas" grep -qF "\$(POD_INDEX)/$replicas" "$manifests"
must "the ConfigMap is a config" prints "shard 0/$replicas" env -i VWAPD_SHARD="0/$replicas" \
    "$BINARY" check --config <(from_yaml "docs[0]['data']['vwapd.toml']" <"$manifests")
