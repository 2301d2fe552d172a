PYTHON ?= python3
VENV ?= .venv
# Passed on to pytest, as in: make test ARGS='-k evidence'
ARGS ?=
PYTEST = OPENBLAS_NUM_THREADS=1 $(VENV)/bin/pytest -q -n 2 --dist loadfile

.PHONY: demo test test-all test-lowest lint docs

demo: $(VENV)/.runs
	$(VENV)/bin/wbfmr demo

test: $(VENV)/.develops
	$(PYTEST) -m 'not slow' $(ARGS)

test-all: $(VENV)/.develops
	$(PYTEST) $(ARGS)

test-lowest: .venv-lowest/.pinned
	.venv-lowest/bin/pytest -q -m 'not slow' $(or $(ARGS),-n 2 --dist loadfile)

lint: $(VENV)/.develops
	$(VENV)/bin/ruff check .
	$(VENV)/bin/ruff format --check .
	$(VENV)/bin/mypy

# Builds the manual into build/site, and fails on a broken link.
docs: $(VENV)/.develops
	NO_MKDOCS_2_WARNING=1 $(VENV)/bin/mkdocs build --strict

$(VENV)/bin/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.runs: pyproject.toml | $(VENV)/bin/pip
	$(VENV)/bin/pip install --quiet --editable .
	touch $@

$(VENV)/.develops: pyproject.toml | $(VENV)/bin/pip
	$(VENV)/bin/pip install --quiet --no-compile --editable '.[dev]'
	touch $@

# Every dependency at its lower bound, which needs PYTHON to be 3.11.
.venv-lowest/.pinned: pyproject.toml
	$(PYTHON) -m venv .venv-lowest
	.venv-lowest/bin/python .ci/lowest.py > .venv-lowest/pins.txt
	.venv-lowest/bin/pip install --quiet --no-compile --constraint .venv-lowest/pins.txt \
		--editable '.[all]' hypothesis odfpy pytest pytest-xdist
	touch $@
