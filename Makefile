# Each target sets up what it needs in $(VENV), at the versions behind the published results.
PYTHON ?= python3
VENV ?= .venv
WORKERS ?= 2
BIN := $(VENV)/bin
PACKAGES := core envs baselines evaluation agents benchmark plant
PYTEST := -m pytest -q -n $(WORKERS) --dist worksteal
INSTALL_TESTS := -m pip install --quiet --no-compile --editable ".[test]"

.PHONY: demo test test-oldest test-newest lint docs published

demo: $(VENV)/has-agents
	$(BIN)/type-mating compare paper-11 optimal ppo dqn h2 h1 mate-on-arrival --only

test: $(VENV)/has-dev
	$(BIN)/python $(PYTEST)

# With every dependency at the oldest version that pyproject.toml allows.
test-oldest: $(VENV)/oldest/bin/pip
	$(VENV)/oldest/bin/python .ci/floors.py > $(VENV)/oldest/floors.txt
	$(VENV)/oldest/bin/python $(INSTALL_TESTS) --constraint $(VENV)/oldest/floors.txt
	NUMBA_CACHE_DIR=$(abspath $(VENV))/oldest/kernels $(VENV)/oldest/bin/python $(PYTEST)

# With the newest that it allows. Name the newest Python too: make test-newest PYTHON=python3.14
test-newest: $(VENV)/newest/bin/pip
	$(VENV)/newest/bin/python $(INSTALL_TESTS) --upgrade --upgrade-strategy eager
	NUMBA_CACHE_DIR=$(abspath $(VENV))/newest/kernels $(VENV)/newest/bin/python $(PYTEST)

docs: $(VENV)/has-docs
	$(BIN)/python docs/site/build.py

published: $(VENV)/has-dev
	$(BIN)/python tests/benchmark/recompute.py

# mypy and import-linter cannot follow the mapping of folders to packages, so they check a copy
# laid out as installed.
lint: $(VENV)/has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	rm -rf $(VENV)/typed && mkdir $(VENV)/typed
	cp -R app $(VENV)/typed/type_mating && cp -R $(PACKAGES) $(VENV)/typed/type_mating
	$(BIN)/mypy $(VENV)/typed/type_mating
	PYTHONPATH=$(VENV)/typed $(BIN)/lint-imports --no-cache --no-logo

$(VENV)/oldest/bin/pip $(VENV)/newest/bin/pip:
	$(PYTHON) -m venv $(@:/bin/pip=)

$(VENV)/has-%: pyproject.toml constraints.txt
	test -x $(BIN)/pip || $(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable ".[$*]"
	touch $@
