#!/usr/bin/env bash
# Builds the JavaScript package into bindings/js/pkg. It needs Node 20, npm and Rust's WebAssembly target.
set -euo pipefail
cd "$(dirname "$0")"
target=wasm32-unknown-unknown
toolchain=$(./toolchain.sh)
# Its own folder, since the toolchain may not be the workspace's.
folder=$(cargo metadata --format-version 1 --no-deps | node -p 'JSON.parse(fs.readFileSync(0)).target_directory')/wasm

PATH=$toolchain:$PATH CARGO_PROFILE_RELEASE_LTO=true CARGO_PROFILE_RELEASE_CODEGEN_UNITS=1 \
    cargo build --locked --release --package vwapd-js --target $target --target-dir "$folder"
rm -rf build
cargo run --locked --package vwapd-js --example glue -- "$folder/$target/release/vwapd_js.wasm" build
mv build/core_bg.wasm build/core.wasm

[ node_modules/.package-lock.json -nt package-lock.json ] || npm ci --include=dev --no-audit --no-fund
npx --no tsc
version=$(cargo pkgid)
node bundle.js "${version##*[@#]}"
echo "The package is in $PWD/pkg"
