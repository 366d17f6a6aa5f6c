# Every target makes its own environment in .venv; only Python 3.11+ and make are needed.
PYTHON ?= python3
BIN := .venv/bin
SCENARIO ?= paper

# Without cached bytecode, every node that starts compiles the source again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: run install test lint test-docker test-browser test-package test-released test-soak bench clean

run: install
	$(BIN)/underlay run $(SCENARIO)

install: .venv/installed

.venv/installed: pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Underlay needs Python 3.11 or later: try make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable .
	@touch $@

.venv/installed-dev: .venv/installed
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable '.[dev]'
	@touch $@

test: .venv/installed-dev
	$(BIN)/pytest -n 3

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

test-docker test-browser test-package test-released test-soak: test-%: .venv/installed-dev
	$(BIN)/pytest -m $* -rP --show-capture=stdout

bench: .venv/installed-dev
	$(BIN)/python -m benchmarks $(ONLY)

clean:
	rm -rf .venv .*_cache .hypothesis dist
