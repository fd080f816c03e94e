# Each target sets up what it needs in $(VENV), at the versions behind the published results.
PYTHON ?= python3
VENV ?= .venv
WORKERS ?= 2
BIN := $(VENV)/bin
TRAINERS ?= $(VENV)/trainers
PYTEST := -m pytest -q -n $(WORKERS) --dist worksteal
INSTALL_TESTS := -m pip install --quiet --no-compile --editable ".[test]"

.PHONY: demo test test-oldest test-newest test-trainers lint docs published optima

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

# The second run puts gymnax 0.0.9, which Rejax needs, in front of 1.x.
test-trainers: $(TRAINERS)/installed
	$(TRAINERS)/bin/python -m pytest -q tests/trainers --ignore tests/trainers/test_rejax.py
	PYTHONPATH=$(abspath $(TRAINERS))/old-gymnax $(TRAINERS)/bin/python -m pytest -q \
		tests/trainers/test_jax_interface.py tests/trainers/test_rejax.py

published: $(VENV)/has-dev
	$(BIN)/python tools/recompute.py
	$(BIN)/type-mating verify $(addprefix runs/published/,ladders kits assembly queue hard paper)

optima: $(VENV)/has-dev
	$(BIN)/python tools/large_optima.py

lint: $(VENV)/has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	PYTHONPATH=src $(BIN)/lint-imports --no-cache --no-logo

$(VENV)/oldest/bin/pip $(VENV)/newest/bin/pip:
	$(PYTHON) -m venv $(@:/bin/pip=)

$(VENV)/has-%: pyproject.toml constraints.txt
	test -x $(BIN)/pip || $(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable ".[$*]"
	touch $@

# Other trainers need an older Gymnasium and filelock than ours, so they are installed apart.
$(TRAINERS)/installed: pyproject.toml constraints.txt tests/trainers/requirements.txt
	test -x $(TRAINERS)/bin/pip || $(PYTHON) -m venv $(TRAINERS)
	grep -Ev '^(gymnasium|filelock)==' constraints.txt > $(TRAINERS)/constraints.txt
	$(TRAINERS)/bin/python -m pip install --quiet --no-compile --constraint $(TRAINERS)/constraints.txt \
		--requirement tests/trainers/requirements.txt --editable ".[jax]"
	$(TRAINERS)/bin/python -m pip install --quiet --no-deps --upgrade --target $(TRAINERS)/old-gymnax gymnax==0.0.9
	touch $@
