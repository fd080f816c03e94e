# Each target sets up what it needs in $(VENV), at the versions behind the published results.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PACKAGES := core envs baselines evaluation agents benchmark plant

.PHONY: demo test lint published

demo: $(VENV)/has-agents
	$(BIN)/type-mating compare paper-11 optimal ppo dqn h2 h1 mate-on-arrival --only

test: $(VENV)/has-dev
	$(BIN)/python -m pytest -q -n 2 --dist worksteal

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

$(VENV)/has-%: pyproject.toml constraints.txt
	test -x $(BIN)/pip || $(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable ".[$*]"
	touch $@
