PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: bench setup demo test lint lowest

setup: $(VENV)/has-dev

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

# One stamp for each set of optional packages, so that a target installs only what it needs.
$(VENV)/has-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@

demo: setup
	$(BIN)/lddisc report configs/cucker_smale.yaml

test: setup $(VENV)/has-cluster
	OMP_NUM_THREADS=1 $(BIN)/python -m pytest -n auto --maxprocesses 4 --dist loadfile

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# The tests again, with the oldest versions that pyproject.toml allows. TESTS=tests/readers picks some.
LOWEST := $(VENV)/lowest
lowest:
	$(PYTHON) -m venv --clear $(LOWEST)
	grep -oE '[A-Za-z0-9_-]+>=[0-9.]+' pyproject.toml | sed 's/>=/==/' > $(LOWEST)/bounds.txt
	$(LOWEST)/bin/python -m pip install --quiet --constraint $(LOWEST)/bounds.txt --editable ".[test,cluster]"
	$(LOWEST)/bin/python -m pytest $(TESTS)

# PARTS="scipy gram" picks some; PARTS=--help lists them.
bench: $(VENV)/has-bench
	@$(BIN)/python -m scripts.bench $(PARTS)

# The paper's tables. SIZE=quick takes a few minutes; OPTIONS="--estimator paper --workers 4" narrows them.
SIZE ?= full
.PHONY: tables convergence
tables: setup
	$(BIN)/python -m scripts.tables --size $(SIZE) $(OPTIONS)

table-%: setup
	$(BIN)/python -m scripts.tables --size $(SIZE) $(OPTIONS) $*

convergence: setup
	$(BIN)/python -m scripts.convergence

.PHONY: accuracy newton
accuracy: setup
	$(BIN)/python -m scripts.accuracy $(PARTS)

newton: $(VENV)/has-ephemeris
	$(BIN)/python -m scripts.newton
