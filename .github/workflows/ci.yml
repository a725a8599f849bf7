name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  checks:
    runs-on: ubuntu-latest
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          # .ci/run tests on the newest, and tries the lowest dependencies on 3.11.
          python-version: |
            3.11
            3.13
          cache: pip
          cache-dependency-path: setup.cfg
      - run: .ci/run

  # A short run on the platforms that have no extended precision, and other BLAS libraries.
  platforms:
    strategy:
      fail-fast: false
      matrix:
        os: [windows-latest, macos-latest]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 30
    env:
      MPLBACKEND: Agg
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.13"
          cache: pip
          cache-dependency-path: setup.cfg
      - run: python -m pip install ".[test]"
      - run: python examples/quickstart.py
      - run: python tests/lowest_versions.py
      - run: python -m pytest -n auto tests/analysis/test_sparse_analysis.py tests/files/test_save.py tests/systems
