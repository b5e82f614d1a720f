PYTHON ?= python3
BIN := .venv/bin

# pip compiles on one core, and the libraries' own tests too. This is quicker.
INSTALL := $(BIN)/python -m pip install -q --no-compile -e
COMPILE := $(BIN)/python -m compileall -qq -j 0 -x /tests/ .venv/lib jaxdif || true

.PHONY: demo test test-slow lint docs

demo: .venv/base
	$(BIN)/jaxdif audit examples/exam.csv --group gender

test: .venv/test
	$(BIN)/pytest -q -n 2 --dist loadfile -m "not slow"

test-slow: .venv/test
	$(BIN)/pytest -q -n 2 --dist loadfile -m slow

lint: .venv/dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

docs: .venv/dev
	$(BIN)/mkdocs build --strict

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/base: pyproject.toml | $(BIN)/python
	$(INSTALL) .
	$(COMPILE)
	touch $@

.venv/test: pyproject.toml | $(BIN)/python
	$(INSTALL) ".[test]"
	$(COMPILE)
	touch $@ .venv/base

.venv/dev: pyproject.toml | $(BIN)/python
	$(INSTALL) ".[dev]"
	$(COMPILE)
	touch $@ .venv/test .venv/base
