name: tests

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  conda:
    name: Psi4 ${{ matrix.psi4 }}
    runs-on: ubuntu-latest
    timeout-minutes: 30
    strategy:
      fail-fast: false
      matrix:
        include:
          # The older builds accept later libraries, with which they cannot be imported.
          - { psi4: "1.9", pins: libxc-c=7.0 libint=2.9 }
          - { psi4: "1.10", pins: libxc-c=7.0 }
          - { psi4: "1.11" }
    defaults:
      run:
        shell: bash -el {0}
    steps:
      - uses: actions/checkout@v4
      - uses: mamba-org/setup-micromamba@v2
        with:
          environment-file: environment.yml
          create-args: psi4=${{ matrix.psi4 }} ${{ matrix.pins }}
      - run: scripts/with-psi4 pytest

  debian:
    name: Debian's Psi4, with lint and types
    runs-on: ubuntu-latest
    container: debian:12
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v4
      - run: .ci/run
