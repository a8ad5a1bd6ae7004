# Each target makes the environment it needs in .venv. PYTHON must be 3.11 or newer.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# pip does this for an ordinary install. Where Python writes no bytecode itself, it saves a second a command.
COMPILE := $(BIN)/python -m compileall -q pqnet edge schema central

.PHONY: install demo test test-long lint conformance generated benchmark-tools constraints clean

install: $(VENV)/.installed
	@echo "Installed. Run $(BIN)/pqnet, or activate with: . $(BIN)/activate"

demo: $(VENV)/.installed
	$(BIN)/pqnet demo

test: $(VENV)/.installed-test
	@$(COMPILE)
	$(BIN)/pytest -q -n auto --maxprocesses 4 --dist loadgroup --no-loadscope-reorder

test-long: $(VENV)/.installed-test
	$(BIN)/pytest -q -m long

conformance: $(VENV)/.installed
	$(BIN)/pqnet conformance

lint: $(VENV)/.installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Rewrites the files that follow from the code.
generated: $(VENV)/.installed
	$(BIN)/python -m docs.generate
	$(BIN)/pqnet grafana write infra/grafana

# Then run any of them as: .venv/bin/python -m benchmarks.NAME
benchmark-tools: $(VENV)/.installed-test $(VENV)/.installed-benchmark

# Pins the versions that are in the environment now.
constraints: $(VENV)/.installed-test $(VENV)/.installed-lint $(VENV)/.installed-benchmark
	$(BIN)/pip freeze --exclude-editable > constraints.txt

clean:
	rm -rf $(VENV) build dist pqnet-demo .mypy_cache .pytest_cache .ruff_cache .import_linter_cache

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "pqnet needs Python 3.11 or newer: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/pip install --quiet -c constraints.txt -e .
	@$(COMPILE)
	@touch $@

$(VENV)/.installed-%: $(VENV)/.installed
	$(BIN)/pip install --quiet -c constraints.txt -e '.[$*]'
	@touch $@
