# Every target sets up what it needs in .venv. Only Python 3.11 or later and make must be there.
PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo cluster test lint benchmarks

demo: .venv/has-product
	@$(BIN)/closebell run examples/demo/demo.toml --out results/demo

# make cluster BACKEND=dask STAY=1 uses Dask, and keeps the stack running afterwards.
cluster: .venv/has-servers
	@$(BIN)/python -m deploy.local --backend $(or $(BACKEND),celery) $(if $(STAY),--stay)

test: .venv/has-test
	$(BIN)/pytest

lint: .venv/has-test .venv/has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

benchmarks: .venv/has-test
	$(BIN)/python -m benchmarks.kernels
	$(BIN)/python -m benchmarks.job
	$(BIN)/python -m benchmarks.cluster

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Closebell needs Python 3.11 or later: try make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/has-product: pyproject.toml constraints.txt | $(BIN)/pip
	$(BIN)/pip install --quiet --constraint constraints.txt --editable .
	@touch $@

.venv/has-servers .venv/has-test .venv/has-lint: .venv/has-%: pyproject.toml constraints.txt | $(BIN)/pip
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[$*]'
	@touch $@ .venv/has-product
