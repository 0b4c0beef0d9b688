PYTHON ?= python3
BIN := .venv/bin

.PHONY: install run test test-slow lint ui

install: .venv/installed

.venv/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --no-compile --constraint constraints.txt --editable ".[dev]"
	@# pip would compile on one core. Some packages ship files that do not compile.
	$(BIN)/python -m compileall -qq -j 0 .venv/lib bglp || true
	touch $@

run: install
	$(BIN)/python -m bglp.tune +experiment=glu_ensemble

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

test: lint
	$(BIN)/pytest --numprocesses 2 --dist loadfile

test-slow: install
	$(BIN)/pytest -m slow

ui: install
	$(BIN)/python -m bglp.ui
