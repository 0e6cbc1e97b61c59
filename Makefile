PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test quick long lint

demo: .venv/demo-ready
	$(BIN)/canceis demo

test: .venv/dev-ready
	$(BIN)/python -m pytest

quick: .venv/dev-ready
	$(BIN)/python -m pytest -m quick

long: .venv/dev-ready
	$(BIN)/python -m pytest -m long

lint: .venv/dev-ready
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

.venv/demo-ready: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet -e ".[report]"
	touch $@

.venv/dev-ready: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet -e ".[dev]"
	touch $@
