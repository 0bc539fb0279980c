#!/usr/bin/env bash
# Builds a binding and tests its package, installed outside the checkout: bindings/test.sh python|js
# The results are compared with the debug build of vwapd.
#
#   TEST_SKIPPED   the tests to leave out: real_data, chromium or both, with spaces between
set -euo pipefail
cd "$(dirname "$0")/.."
# shellcheck source=tests/services.sh
source tests/services.sh

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
VWAPD_BINARY=$(realpath -m "${CARGO_TARGET_DIR:-target}/debug/vwapd")
export VWAPD_BINARY
[ -x "$VWAPD_BINARY" ] || cargo build --locked
[ -d "${VWAPD_TEST_DATA:-}/expected" ] || export TEST_SKIPPED="${TEST_SKIPPED:-} real_data"

case ${1:-} in
python)
    python=$(python_with bindings/python/tests/requirements.txt)
    "$(dirname "$python")/maturin" build --locked --manifest-path bindings/python/Cargo.toml \
        --interpreter "$python" --out "$work"
    "$python" -m pip install --quiet --no-index --no-deps --target "$work/packages" "$work"/vwapd-*-abi3-*.whl
    PYTHONPATH=$work/packages "$python" -B -m pytest --quiet -rs -p no:cacheprovider bindings/python/tests
    ;;
js)
    bindings/js/build.sh
    node --test bindings/js/test/package.test.js
    ;;
*)
    echo "usage: $0 python|js" >&2
    exit 2
    ;;
esac
