PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo quick test lint wheel-check tpu-check benchmarks install

demo: $(VENV)/installed
	$(BIN)/stagejax demo

quick: lint
	$(BIN)/pytest -q -n 2 --dist loadfile -m 'not slow'

test: $(VENV)/installed-dev
	$(BIN)/pytest -q -n 2 --dist loadfile

lint: $(VENV)/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

wheel-check: $(VENV)/installed-dev
	bash .ci/check-wheel $(BIN)/python

tpu-check: $(VENV)/installed-dev
	bash .ci/check-tpu $(BIN)/python

benchmarks: $(VENV)/installed-dev
	$(BIN)/python -m benchmarks

install: $(VENV)/installed

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "stagejax needs Python 3.11 or later: try make PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -e .
	touch $@

$(VENV)/installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -e '.[dev]'
	touch $@ $(VENV)/installed
