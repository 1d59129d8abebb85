# Needs Python 3.11 or newer. Without make, see the README.
PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin

# Many tests start a new Python. Without byte code, each would compile the project again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo setup test lint pytest clean

demo: $(VENV)/.core
	$(BIN)/kennfeld demo $(ARGS)

setup: $(VENV)/.dev

# Side by side, as mypy uses only one core.
test: $(VENV)/.dev
	@$(MAKE) --no-print-directory -j2 lint pytest

pytest: $(VENV)/.dev
	$(BIN)/pytest -q -n auto --dist worksteal $(ARGS)

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

clean:
	rm -rf $(VENV) dist .mypy_cache .pytest_cache .ruff_cache .import_linter_cache .hypothesis

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "kennfeld needs Python 3.11 or newer: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.core: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable .
	touch $@

# pip would compile on one core, and the libraries' own tests too. Some ship files that do not compile.
$(VENV)/.dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --no-compile --editable ".[dev]"
	$(BIN)/python -W ignore -m compileall -qq -j0 -x '/site-packages/.*/tests/' $(VENV)/lib || true
	touch $@ $(VENV)/.core
