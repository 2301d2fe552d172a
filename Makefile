PYTHON ?= python3
VENV ?= .venv
# Passed on to pytest, as in: make test ARGS='-m "not slow"'
ARGS ?=

.PHONY: demo test lint

demo: $(VENV)/.runs
	$(VENV)/bin/wbfmr demo

test: $(VENV)/.develops
	$(VENV)/bin/pytest -q -n 2 --dist loadfile $(ARGS)

lint: $(VENV)/.develops
	$(VENV)/bin/ruff check .
	$(VENV)/bin/ruff format --check .
	$(VENV)/bin/mypy

$(VENV)/bin/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.runs: pyproject.toml | $(VENV)/bin/pip
	$(VENV)/bin/pip install --quiet --editable .
	touch $@

$(VENV)/.develops: pyproject.toml | $(VENV)/bin/pip
	$(VENV)/bin/pip install --quiet --editable '.[dev]'
	touch $@
