#!/usr/bin/env bash
# Usage: fuzz/run.sh [SECONDS] [TARGET...]
# Runs the named targets, or all targets, one after another for SECONDS each (120 by default).
set -euo pipefail
cd "$(dirname "$0")"

seconds=120
if [[ ${1:-} =~ ^[0-9]+$ ]]; then
    seconds=$1
    shift
fi
targets=("$@")
if ((${#targets[@]} == 0)); then
    read -r -d '' -a targets < <(cargo fuzz list) || true
fi

# The code is safe Rust, so it needs no sanitizer and builds with the stable toolchain.
flags=(--dev --sanitizer none --codegen-units 16)

# The venue targets start from the made-up frames and replies of the test suite.
seed_venues() {
    local number=0 venue kind text
    mkdir -p corpus/venue_frames corpus/venue_replies
    rm -f corpus/venue_frames/sample-* corpus/venue_replies/sample-*
    while read -r venue kind text; do
        if [[ $kind == frame ]]; then
            local file=corpus/venue_frames/sample-$venue
            [[ -f $file ]] || echo "$venue" >"$file"
            printf '%s\n' "$text" >>"$file"
        else
            number=$((number + 1))
            printf '%s 200\n%s\n' "$venue" "$text" >"corpus/venue_replies/sample-$number"
        fi
    done <../tests/suite/venues/samples.txt
}

seed_venues
cargo fuzz build "${flags[@]}"
failed=()
for target in "${targets[@]}"; do
    # libFuzzer writes new inputs only to the first folder.
    folders=("corpus/$target")
    mkdir -p "corpus/$target"
    if [[ -d seeds/$target ]]; then
        folders+=("seeds/$target")
    fi
    cargo fuzz run "${flags[@]}" "$target" "${folders[@]}" -- -dict="dictionaries/$target.dict" \
        -max_total_time="$seconds" -max_len=4096 -len_control=10 -timeout=10 || failed+=("$target")
done
if ((${#failed[@]} > 0)); then
    echo "These targets failed: ${failed[*]}" >&2
    exit 1
fi
