name: CI

on:
  push:
  pull_request:

permissions:
  contents: read

concurrency:
  group: ci-${{ github.ref }}
  cancel-in-progress: true

jobs:
  check:
    runs-on: ubuntu-24.04
    timeout-minutes: 60
    # .ci/run needs root on Debian 12. The image has the oldest Rust that vwapd supports.
    container:
      image: rust:1.95-bookworm
      # debootstrap mounts /proc in the root that it builds, and the database servers need an init to reap them.
      options: --init --shm-size 1g --cap-add SYS_ADMIN --security-opt apparmor=unconfined
    env:
      TEST_SERVER: chroot
    steps:
      - uses: actions/checkout@v5
        with:
          persist-credentials: false
      - name: Let root use the runner's checkout
        run: git config --global --add safe.directory "$GITHUB_WORKSPACE"
      # Debian 12's Node is too old for the JavaScript package.
      - uses: actions/setup-node@v5
        with:
          node-version: 20
      - name: Install micromamba, with which .ci/run installs actionlint and cargo-deny
        uses: mamba-org/setup-micromamba@v2
        with:
          micromamba-binary-path: /usr/local/bin/micromamba
          init-shell: none
      # The tests then meet another version of PostgreSQL than TimescaleDB's.
      - name: Install PostgreSQL
        run: apt-get update -qq && apt-get install -y -qq --no-install-recommends postgresql
        env:
          DEBIAN_FRONTEND: noninteractive
      - run: rustup target add wasm32-unknown-unknown
      - run: .ci/run
