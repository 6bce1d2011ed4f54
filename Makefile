PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: bench setup demo test lint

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
	$(BIN)/python -m pytest

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# PARTS="scipy gram" picks some; PARTS=--help lists them.
bench: $(VENV)/has-bench
	@$(BIN)/python -m scripts.bench $(PARTS)
