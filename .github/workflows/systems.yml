# The systems that .ci/run cannot test on.
name: Other systems

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  test:
    strategy:
      fail-fast: false
      matrix:
        include:
          - { system: macos-latest, node: 20 }
          - { system: macos-latest, node: 24 }
          # Most other tests use POSIX signals and shells.
          - { system: windows-latest, node: 20, only: test/iterable test/writes test/backends/conformance .src. }
          - { system: windows-latest, node: 24, only: test/iterable test/writes test/backends/conformance .src. }
    runs-on: ${{ matrix.system }}
    timeout-minutes: 40
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-node@v4
        with:
          node-version: ${{ matrix.node }}
          cache: npm
      - if: runner.os == 'macOS'
        run: brew install redis coreutils
      - run: npm ci
      - run: npm run test:full -- ${{ matrix.only }}
