# Each target sets up .venv by itself, and again when pyproject.toml changes.
PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/.installed

# Samples that lie beside the checkout are used in place of downloads.
ifneq ($(wildcard ../shared/data/.),)
export HARMONICA_POLYPRISM_DATA ?= $(abspath ../shared/data)
endif

.PHONY: help demo test lint benchmark

help:
	@echo "make demo       compute two models, check them against Harmonica, draw them"
	@echo "make test       run the tests and the docstring examples (ARGS goes to pytest)"
	@echo "make lint       run ruff and mypy"
	@echo "make benchmark  measure speed, error and memory (ARGS='terrain --quick' for less)"

demo: $(INSTALLED)
	$(BIN)/harmonica-polyprism demo

test: $(INSTALLED)
	$(BIN)/python -m pytest $(ARGS)

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

benchmark: $(INSTALLED)
	$(BIN)/python -m benchmarks $(ARGS)

$(INSTALLED): pyproject.toml | $(BIN)/pip
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable ".[dev]"
	@touch $@

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("$(PYTHON) is Python %d.%d, but 3.11 or later is needed. Name one: make PYTHON=python3.11 $(MAKECMDGOALS)" % sys.version_info[:2])'
	$(PYTHON) -m venv .venv
