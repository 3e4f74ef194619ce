name: test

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
        os: [ubuntu-latest, macos-latest, windows-latest]
        python: ["3.11", "3.14"]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 90
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: ${{ matrix.python }}
          cache: pip
          cache-dependency-path: requirements.lock
      - run: make lint
        if: matrix.os == 'ubuntu-latest' && matrix.python == '3.11'
      - run: python make.py test
        if: matrix.python == '3.11'
      # The newest Python gets the newest libraries, and not those of the lock file.
      - run: pip install --editable ".[cluster,supplement,dev]" && pytest --numprocesses 2
        if: matrix.python == '3.14'
