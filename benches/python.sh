#!/usr/bin/env bash
# Benchmarks a release build of the Python package beside Polars and wickra.
set -euo pipefail
cd "$(dirname "$0")/.."
# shellcheck source=tests/services.sh
source tests/services.sh

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
python=${BENCH_PYTHON:-$(python_with benches/peers/python_package.txt)}
"$(dirname "$python")/maturin" build --release --manifest-path bindings/python/Cargo.toml --interpreter "$python" --out "$work"
"$python" -m pip install --quiet --no-index --no-deps --target "$work/packages" "$work"/*.whl
PYTHONPATH=$work/packages "$python" benches/peers/python_package.py
