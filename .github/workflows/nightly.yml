name: Fresh seeds

on:
  schedule:
    - cron: "17 2 * * *"
  workflow_dispatch:

permissions:
  contents: read

jobs:
  acts:
    runs-on: ubuntu-24.04
    timeout-minutes: 90
    container:
      image: rust:1.95-bookworm
      # debootstrap mounts /proc in the root that it builds, and the database server needs an init to reap it.
      options: --init --shm-size 1g --cap-add SYS_ADMIN --security-opt apparmor=unconfined
    env:
      TEST_SERVER: chroot
    steps:
      - uses: actions/checkout@v5
        with:
          persist-credentials: false
      - run: apt-get update -qq && apt-get install -y -qq --no-install-recommends debootstrap python3
      - run: tests/acts.sh 30

  simulations:
    runs-on: ubuntu-24.04
    timeout-minutes: 120
    container: rust:1.95-bookworm
    steps:
      - uses: actions/checkout@v5
        with:
          persist-credentials: false
      # Each run has a million seeds of its own, so a rerun repeats them.
      - name: Choose the first seed
        run: echo "VWAPD_SEED=$((GITHUB_RUN_NUMBER * 1000000))" | tee -a "$GITHUB_ENV"
      - name: Simulate the engine
        run: cargo test --locked --release --test suite random_fault -- --nocapture
        env:
          VWAPD_SCHEDULES: 100000
      - name: Simulate composites
        if: ${{ !cancelled() }}
        run: cargo test --locked --release --test suite a_composite_is_right_or_incomplete -- --nocapture
        env:
          VWAPD_SCHEDULES: 300
