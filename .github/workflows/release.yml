# Builds the files of a release and keeps them as the run's artifacts. It publishes nothing.
name: Release

on:
  push:
    tags: ["**"]

permissions:
  contents: read

jobs:
  binary-and-deb:
    runs-on: ubuntu-24.04
    timeout-minutes: 60
    # What is built here needs Debian 12's C library or a newer one.
    container: rust:1.95-bookworm
    steps:
      - uses: actions/checkout@v5
        with:
          persist-credentials: false
      - run: cargo install --locked cargo-deb
      - run: deploy/deb.sh
      # An artifact loses the modes of its files, and a tar archive keeps them.
      - name: Pack the binary with its licences
        run: tar -czf "vwapd-$(uname -m)-linux.tar.gz" LICENSE-APACHE LICENSE-MIT -C target/release vwapd
      - uses: actions/upload-artifact@v4
        with:
          name: binary
          path: vwapd-*-linux.tar.gz
          if-no-files-found: error
      - uses: actions/upload-artifact@v4
        with:
          name: deb
          path: target/debian/*.deb
          if-no-files-found: error

  image:
    runs-on: ubuntu-24.04
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v5
        with:
          persist-credentials: false
      - run: docker build -f deploy/Dockerfile -t vwapd .
      - run: docker run --rm --network none vwapd --version
      - run: docker save --output vwapd-image.tar vwapd
      - uses: actions/upload-artifact@v4
        with:
          name: image
          path: vwapd-image.tar
          if-no-files-found: error

  wheel:
    runs-on: ubuntu-24.04
    timeout-minutes: 60
    container: rust:1.95-bookworm
    steps:
      - uses: actions/checkout@v5
        with:
          persist-credentials: false
      - run: apt-get update -qq && apt-get install -y -qq --no-install-recommends python3-venv
      - name: Build the wheel with the maturin that the tests use
        run: |
          python=$(tests/services.sh python_with bindings/python/tests/requirements.txt)
          "$(dirname "$python")/maturin" build --locked --release --manifest-path bindings/python/Cargo.toml \
            --interpreter "$python" --out dist
      - uses: actions/upload-artifact@v4
        with:
          name: wheel
          path: dist/*.whl
          if-no-files-found: error
