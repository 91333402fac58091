PYTHON ?= python3
BIN := .venv/bin

# Bytecode is written on first import, which is much quicker than pip compiling all of it.
unexport PYTHONDONTWRITEBYTECODE
INSTALL := $(BIN)/pip install -q --no-compile

.PHONY: demo test test-all lint bench

demo: .venv/.product
	$(BIN)/hearthfit reproduce tecumseh

test: .venv/.dev
	$(BIN)/pytest -q -n auto --dist loadgroup -m "not slow"

test-all: .venv/.dev
	$(BIN)/pytest -q -n auto --dist loadgroup

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/.bench
	$(BIN)/python -m benchmarks

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.product: pyproject.toml | $(BIN)/python
	$(INSTALL) -e .
	touch $@

.venv/.dev .venv/.bench: .venv/.%: pyproject.toml | $(BIN)/python
	$(INSTALL) -e ".[$*]"
	touch $@
