# The same make targets as .ci/run, one job each, and the tests on macOS and Windows.
name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: true

jobs:
  make:
    name: make ${{ matrix.target }}
    runs-on: ubuntu-latest
    timeout-minutes: 30
    strategy:
      fail-fast: false
      matrix:
        target: [lint, test, docs, check-wheel]
    steps:
      - uses: actions/checkout@v4
        with:
          persist-credentials: false
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
          cache: pip
          cache-dependency-path: pyproject.toml
      - name: Keep the sample data between runs
        if: matrix.target == 'test' || matrix.target == 'docs'
        uses: actions/cache@v4
        with:
          path: ~/.cache/harmonica-polyprism
          key: samples-${{ matrix.target }}-${{ hashFiles('harmonica_polyprism/io/registry.txt') }}
      - run: make ${{ matrix.target }}

  pytest:
    name: pytest on ${{ matrix.os }}
    runs-on: ${{ matrix.os }}
    timeout-minutes: 45
    strategy:
      fail-fast: false
      matrix:
        os: [macos-latest, windows-latest]
    steps:
      - uses: actions/checkout@v4
        with:
          persist-credentials: false
      - uses: actions/setup-python@v5
        with:
          python-version: "3.12"
          cache: pip
          cache-dependency-path: pyproject.toml
      - name: Keep the sample data between runs
        uses: actions/cache@v4
        with:
          path: |
            ~/Library/Caches/harmonica-polyprism
            ~/AppData/Local/harmonica-polyprism
          key: samples-${{ matrix.os }}-${{ hashFiles('harmonica_polyprism/io/registry.txt') }}
      - run: python -m pip install --editable ".[test]"
      - run: python -m pytest -n 2 --dist loadfile
