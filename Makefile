PYTHON ?= python3
VENV := .venv
PYTHON_3_13 ?= $(shell command -v python3.13)
PEERS := .venv-peers
BIN := $(VENV)/bin
# The pins have no wheels for a Python that is newer than they are, so that gets the latest instead.
PINS = $(shell $(BIN)/python -c 'import sys; print("-c constraints.txt" * (sys.version_info < (3, 16)))')
INSTALL = $(BIN)/python -m pip install --quiet --disable-pip-version-check --prefer-binary $(PINS)

# The tests start hundreds of processes, and each would compile the package again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-slow test-docs test-docker lint bench clean

demo: $(VENV)/.core
	$(BIN)/deadbeat run --seed 1

test: $(VENV)/.test
	$(BIN)/pytest -n 6 --dist worksteal -m "not slow and not docs and not docker" $(PYTEST_ARGS)

test-slow: $(VENV)/.test $(VENV)/.torch $(VENV)/.optimize
	$(BIN)/pytest -n 2 --dist worksteal -m slow $(PYTEST_ARGS)

test-docs: $(VENV)/.test $(VENV)/.optimize
	$(BIN)/pytest -n 3 -m docs $(PYTEST_ARGS)

# These build an image and start up to 82 containers, so they take about as long as all the rest.
test-docker: $(VENV)/.test
	$(BIN)/pytest -m docker $(PYTEST_ARGS)

lint: $(VENV)/.test $(VENV)/.lint
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/basedpyright

bench: $(VENV)/.test $(PEERS)/.ready $(if $(PYTHON_3_13),$(PEERS)/3.13/.ready)
	$(BIN)/python benchmarks/main.py --peers $(PEERS) $(BENCH_ARGS)

clean:
	rm -rf $(VENV) $(PEERS) build *.egg-info

# A target of its own, since make works out PINS before it runs the first line of a recipe.
$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "deadbeat needs Python 3.11 or newer: try make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.core: pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) -e .
	touch $@

$(VENV)/.test $(VENV)/.lint $(VENV)/.torch $(VENV)/.optimize: $(VENV)/.%: $(VENV)/.core
	$(INSTALL) -e '.[$*]'
	touch $@

# The peers are never dependencies, so they get an environment of their own.
$(PEERS)/.ready: benchmarks/peers.txt
	$(PYTHON) -m venv $(PEERS)
	$(PEERS)/bin/python -m pip install --quiet --disable-pip-version-check -r $<
	touch $@

# This peer runs on no older Python.
$(PEERS)/3.13/.ready: | $(PEERS)/.ready
	$(PYTHON_3_13) -m venv $(PEERS)/3.13
	$(PEERS)/3.13/bin/python -m pip install --quiet --disable-pip-version-check decent-bench==0.3.0
	touch $@
