#!/usr/bin/env bash
# The demo writes rows from a fresh clone, after `cargo install --git`, and from `cargo package`.
# The Python package calculates after `pip install` from a git URL.
# It tests what is committed. The debug builds share CARGO_TARGET_DIR, which is kept.
set -euo pipefail
cd "$(dirname "$0")/.."
export CARGO_TARGET_DIR=${CARGO_TARGET_DIR:-$PWD/target/install}
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

# demo_writes_rows NAME COMMAND...
demo_writes_rows() {
    local database=$work/$1.db rows
    "${@:2}" demo --minutes 10 --speed 600 --listen 127.0.0.1:0 --database "sqlite://$database" >/dev/null
    rows=$(python3 -c 'import sqlite3, sys; print(*sqlite3.connect(sys.argv[1]).execute(sys.argv[2]).fetchone())' \
        "$database" "SELECT count(*) FROM daily_indicators WHERE json_extract(value_data, '$.vwap') > 0")
    echo "$1: the demo wrote $rows rows"
    ((rows > 0))
}

git clone --quiet . "$work/vwapd"
cd "$work/vwapd"
demo_writes_rows clone cargo run --quiet --locked --

cargo install --quiet --debug --locked --git "file://$work/vwapd" --root "$work/git" vwapd
demo_writes_rows git "$work/git/bin/vwapd"

python3 -m venv "$work/venv"
MATURIN_PEP517_ARGS="--profile dev" "$work/venv/bin/pip" install --quiet "git+file://$work/vwapd#subdirectory=bindings/python"
"$work/venv/bin/python" -c 'import vwapd; assert vwapd.VWAP().batch([12], [9], [12], [1]).tolist() == [11]'
echo "pip: the package calculates"

# Installing from the archive is the verification.
cargo package --quiet --locked --no-verify
version=$("$work/git/bin/vwapd" --version | cut -d ' ' -f 2)
for crate in vwapd vwapd-core vwapd-engine vwapd-files; do
    tar -xzf "$CARGO_TARGET_DIR/package/$crate-$version.crate" -C "$work"
done
cd "$work/vwapd-$version"
# No registry has the workspace's other crates, so their archives stand in, in the lock file too.
cat >>Cargo.toml <<END

[patch.crates-io]
vwapd-core.path = "../vwapd-core-$version"
vwapd-engine.path = "../vwapd-engine-$version"
vwapd-files.path = "../vwapd-files-$version"
END
cargo update --quiet --workspace
cargo install --quiet --debug --locked --path . --root "$work/package"
demo_writes_rows package "$work/package/bin/vwapd"
