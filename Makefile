# Every target sets up what it needs: libraries in .venv, with Python 3.11 or later, and programs in .programs.
PYTHON ?= python3
BIN := .venv/bin
# Bytecode is written beforehand, for the many processes that tests start.
COMPILE := $(BIN)/python -m compileall -q closebell scheduler workers riskengine storage pricing
# Files start in the order that tests/conftest.py gives them.
PYTEST := $(BIN)/pytest --numprocesses=2 --dist=loadfile --no-loadscope-reorder

.PHONY: demo cluster test quick lint benchmarks

demo: .venv/has-product
	@$(BIN)/closebell run examples/demo/demo.toml --out results/demo

# make cluster BACKEND=dask STAY=1 uses Dask, and keeps the stack running afterwards.
cluster: .venv/has-product .programs/has-servers
	@$(BIN)/python -m deploy.local --backend $(or $(BACKEND),celery) $(if $(STAY),--stay)

test: .venv/has-test .programs/has-servers .programs/has-tools
	@$(BIN)/python -m deploy.local.programs
	@$(COMPILE)
	$(PYTEST)

# For use between commits. It leaves out the tests that are marked slow, and so needs no servers and no browser.
quick: .venv/has-test
	@$(COMPILE)
	$(PYTEST) -m "not slow"

lint: .venv/has-test .venv/has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

benchmarks: .venv/has-test .programs/has-servers .venv/peer
	$(BIN)/python -m benchmarks --particles .venv/peer/bin/python --all

# The particles package needs an older NumPy than ours.
.venv/peer: | $(BIN)/pip
	$(PYTHON) -m venv $@ && $@/bin/pip install --quiet particles==0.4

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Closebell needs Python 3.11 or later: try make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/has-product: pyproject.toml constraints.txt | $(BIN)/pip
	$(BIN)/pip install --quiet --constraint constraints.txt --editable .
	@touch $@

.venv/has-test .venv/has-lint: .venv/has-%: pyproject.toml constraints.txt | $(BIN)/pip
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[$*]'
	@touch $@ .venv/has-product

# Without micromamba this does nothing, and deploy/local/programs.py looks for the machine's own.
.programs/has-servers .programs/has-tools: .programs/has-%: deploy/local/%.txt
ifneq ($(shell command -v micromamba),)
	micromamba create --quiet --yes --override-channels --channel conda-forge --prefix ./.programs/$* --file $<
	@touch $@
endif
