#!/usr/bin/env bash
# A real API server, on loopback and with no node, admits the manifests under the `restricted` profile.
set -euo pipefail
# shellcheck source=deploy/checks/common.sh
source deploy/checks/common.sh
# shellcheck source=tests/services.sh
source tests/services.sh

PATH=$PATH:$cache/kubernetes/bin
if ! type kube-apiserver kubectl etcd >/dev/null 2>&1; then
    command -v micromamba >/dev/null ||
        { echo "this needs kube-apiserver, kubectl and etcd, or micromamba to install them" && exit 1; }
    micromamba create --quiet --yes --prefix "$cache/kubernetes" --channel conda-forge \
        kubernetes-server kubernetes-client etcd
fi
need openssl openssl

manifests=$PWD/deploy/kubernetes/vwapd.yaml
state=$(mktemp -d) servers=()
clean_up() {
    local code=$?
    ((code == 0)) || tail -n 10 "$state"/*.log
    kill -KILL "${servers[@]}" || true
    wait 2>/dev/null
    rm -rf "$state"
}
trap clean_up EXIT
cd "$state"

storage=http://127.0.0.1:$(free_port) port=$(free_port) token=$(openssl rand -hex 16)
etcd --listen-client-urls "$storage" --advertise-client-urls "$storage" \
    --listen-peer-urls "http://127.0.0.1:$(free_port)" >etcd.log 2>&1 &
servers+=($!)
openssl genrsa -out accounts.key 2048 2>/dev/null
echo "$token,admin,1,system:masters" >tokens.csv
kube-apiserver --etcd-servers "$storage" --bind-address 127.0.0.1 --advertise-address 127.0.0.1 --secure-port "$port" \
    --endpoint-reconciler-type none --cert-dir certificates --token-auth-file tokens.csv \
    --service-cluster-ip-range 10.9.0.0/24 --service-account-issuer check \
    --service-account-key-file accounts.key --service-account-signing-key-file accounts.key >api.log 2>&1 &
servers+=($!)

k() {
    KUBECONFIG=/dev/null kubectl --cache-dir cache --server "https://127.0.0.1:$port" --token "$token" \
        --certificate-authority certificates/apiserver.crt "$@"
}
eventually "the API server is ready" k get --raw /readyz
echo "note: $(kube-apiserver --version)"
eventually "it has the default namespace" k label namespace default pod-security.kubernetes.io/warn=restricted
must "it admits the manifests without a warning" k apply --validate=strict --warnings-as-errors --filename "$manifests"
sed 's/runAsNonRoot: true/runAsNonRoot: false/' "$manifests" >as-root.yaml
must "and would object to a pod that may be root" prints "would violate PodSecurity" \
    k apply --dry-run=server --filename as-root.yaml
