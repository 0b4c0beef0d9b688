PYTHON ?= python3
BIN := .venv/bin
KERNELS := bglp/learners/compiled
C_WARNINGS := -Wall -Wextra -Werror -Wno-missing-field-initializers -Wno-unused-parameter
IN_PARALLEL := --numprocesses 2 --dist loadfile --no-loadscope-reorder

.PHONY: install run test test-quick test-slow lint ui

install: .venv/installed

.venv/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --no-compile --constraint constraints.txt --editable ".[dev]"
	@# pip would compile on one core. Some packages ship files that do not compile.
	$(BIN)/python -m compileall -qq -j 0 -x '/tests?/' .venv/lib bglp || true
	touch $@

run: install
	$(BIN)/python -m bglp.tune +experiment=glu_ensemble

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(CC) -std=gnu11 -fsyntax-only $(C_WARNINGS) $(KERNELS)/*.c
	@# Other versions of clang-format break lines differently.
	if command -v clang-format-14; then clang-format-14 --dry-run --Werror $(KERNELS)/*.[ch]; fi

test: install
	$(MAKE) --jobs 2 lint test-quick

test-quick: install
	$(BIN)/pytest $(IN_PARALLEL)

test-slow: install
	$(BIN)/pip install --quiet --no-compile --constraint constraints.txt --editable ".[chronos]"
	$(BIN)/pytest -m slow $(IN_PARALLEL)

ui: install
	$(BIN)/python -m bglp.ui
