# The quick suite on three systems. This workflow has not been run, and the package has been tested
# only on Linux.
name: Tests

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  quick:
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, macos-latest, windows-latest]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 45
    env:
      PYTHONUTF8: "1"
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.14"
          cache: pip
      - run: python -m pip install --editable ".[test]"
      # This is `make test`, which Windows lacks. The real data sets are not in the repository, and
      # their tests skip unless CI is "true".
      - run: CI=false python -m pytest -q -n 2 --dist loadfile -m "not slow"
        shell: bash
