# Lint, the manual and the tests, on the oldest and the newest supported Python.
# Tests against reference data that are not in the repository skip themselves.
name: CI

on:
  push:
  pull_request:
  workflow_dispatch:

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: true

jobs:
  check:
    name: Python ${{ matrix.python }}
    runs-on: ubuntu-latest
    timeout-minutes: 60
    strategy:
      fail-fast: false
      matrix:
        python: ["3.11", "3.13"]
    steps:
      - uses: actions/checkout@v5
        with:
          persist-credentials: false
      - uses: actions/setup-python@v6
        with:
          python-version: ${{ matrix.python }}
          cache: pip
          cache-dependency-path: pyproject.toml
      - run: make lint
      - run: make docs
      - name: Let Chromium start its sandbox, for the test that opens a report
        run: sudo sysctl -w kernel.apparmor_restrict_unprivileged_userns=0
      - run: make test
