#!/usr/bin/env bash
# Builds the Debian package and prints its path. Needs cargo-deb.
# Usage: deploy/deb.sh [BINARY]    (without one, a release build is made)
set -euo pipefail
binary=${1:+$(realpath "$1")}
cd "$(dirname "$0")/.."

if [[ -z $binary ]]; then
    cargo build --release --locked
    binary=${CARGO_TARGET_DIR:-target}/release/vwapd
fi

# Cargo.toml lists the package's generated files under this folder.
staged=target/deb
rm -rf "$staged"
install -D "$binary" "$staged/vwapd"
"$binary" man --out "$staged/man"
for shell in bash zsh fish; do
    "$binary" completions "$shell" >"$staged/completions.$shell"
done
cargo deb --no-build --locked "${@:2}" | tail -n 1
