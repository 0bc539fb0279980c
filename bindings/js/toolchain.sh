#!/usr/bin/env bash
# Prints the folder of a cargo and rustc that can build WebAssembly, or fails and says how to get them.
# The machine's own come first. Otherwise micromamba, if it is there, installs some in the user's cache.
set -euo pipefail
target=wasm32-unknown-unknown
version=1.96.0
cached=${XDG_CACHE_HOME:-$HOME/.cache}/vwapd/rust-$version-wasm

if [ -d "$(rustc --print target-libdir --target $target 2>/dev/null)" ]; then
    dirname "$(command -v rustc)"
elif [ -e "$cached/.ready" ]; then
    echo "$cached/bin"
elif command -v micromamba >/dev/null; then
    echo "Installing Rust for WebAssembly in $cached" >&2
    rm -rf "$cached"
    micromamba create --quiet --yes -p "$cached" -c conda-forge rust=$version rust-std-$target=$version >&2
    touch "$cached/.ready"
    echo "$cached/bin"
else
    echo "Rust cannot build WebAssembly yet. Run: rustup target add $target" >&2
    exit 1
fi
