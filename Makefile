PYTHON ?= python3
VENV ?= .venv
# What to install: the checkout, or a wheel's path.
PACKAGE ?= --editable .
FUZZ_SECONDS ?= 600
FUZZ_READERS ?= formula indexed matrix model table archive
BIN = $(VENV)/bin
export PATH := $(abspath $(BIN)):$(PATH)
BUILD_INPUTS = pyproject.toml setup.py $(wildcard ext/*)

.PHONY: demo test lint docs benchmark fuzz stress

demo: $(VENV)/has-fracframe
	mkdir -p demo
	$(BIN)/fracframe run malaria-covid --operator atangana-baleanu --order 1,0.98,0.9,0.8 \
		--csv demo/malaria-covid.csv --plot demo/malaria-covid.png

test: $(VENV)/has-test
	$(BIN)/pytest --numprocesses auto --dist worksteal

lint: $(VENV)/has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/cython-lint ext/*.pyx ext/*.pxi
	$(BIN)/lint-imports --no-cache
	$(BIN)/mypy

docs: $(VENV)/has-docs
	$(BIN)/mkdocs build --strict

benchmark: $(VENV)/has-benchmark
	$(BIN)/python -m benchmarks --plot docs/figures/work-precision.png

stress: $(VENV)/has-test
	$(BIN)/python -m stress.bundled
	$(BIN)/python -m stress.analysis
	$(BIN)/python -m stress.sbml_generated
	$(BIN)/python -m stress.solver

fuzz: $(VENV)/has-fuzz
	for reader in $(FUZZ_READERS); do $(BIN)/python fuzz/run.py $$reader $(FUZZ_SECONDS) || exit; done

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/has-fracframe: $(BUILD_INPUTS) | $(BIN)/python
	$(BIN)/python -m pip install --quiet $(PACKAGE)
	touch $@

$(VENV)/has-test $(VENV)/has-lint $(VENV)/has-docs $(VENV)/has-benchmark $(VENV)/has-fuzz: $(VENV)/has-%: $(BUILD_INPUTS) | $(BIN)/python
	$(BIN)/python -m pip install --quiet $(PACKAGE)'[$*]'
	touch $@ $(VENV)/has-fracframe
