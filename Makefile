PYTHON ?= python3
NEWEST_PYTHON ?= python3.14
BIN := .venv/bin

# Bytecode is written on first import, which is much quicker than pip compiling all of it.
unexport PYTHONDONTWRITEBYTECODE
INSTALL := $(BIN)/pip install -q --no-compile
PYTEST := pytest -q -n auto --dist loadgroup

.PHONY: demo test test-slow test-all test-no-fork test-minimum test-newest lint bench bench-short

demo: .venv/.product
	$(BIN)/hearthfit reproduce tecumseh

test: .venv/.dev
	$(BIN)/$(PYTEST) -m "not slow"

test-slow: .venv/.dev
	$(BIN)/$(PYTEST) -m slow

test-all: test test-slow

# The tests of running, resuming and the command line, without the calls that Windows lacks.
test-no-fork: .venv/.dev
	PYTHONPATH="$(CURDIR)/tests/fixtures/no-fork" $(BIN)/$(PYTEST) -m "not slow" \
		tests/calibration/evaluation/test_workers.py tests/calibration/evaluation/test_checkpoint.py tests/calibration/test_cli.py tests/simulators/test_command.py tests/calibration/commands/test_sweep.py

# With each dependency at the lowest version that pyproject.toml allows.
test-minimum:
	$(PYTHON) -m venv --clear .venv-minimum
	grep -oE '"[A-Za-z0-9-]+>=[0-9.]+"' pyproject.toml | tr -d '"' | sed 's/>=/==/' | sort -u > .venv-minimum/lowest.txt
	.venv-minimum/bin/pip install -q --no-compile -c .venv-minimum/lowest.txt -e ".[test]"
	.venv-minimum/bin/$(PYTEST) -m "not slow"

# On the newest Python for which every dependency has wheels, with each at its latest version.
test-newest:
	$(NEWEST_PYTHON) -m venv --clear .venv-newest
	.venv-newest/bin/pip install -q --no-compile -e ".[test]"
	.venv-newest/bin/$(PYTEST) -m "not slow"

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/.bench
	$(BIN)/python -m benchmarks

bench-short: .venv/.bench
	$(BIN)/python -m benchmarks --short

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.product: pyproject.toml | $(BIN)/python
	$(INSTALL) -e .
	touch $@

.venv/.dev .venv/.bench: .venv/.%: pyproject.toml | $(BIN)/python
	$(INSTALL) -e ".[$*]"
	touch $@
