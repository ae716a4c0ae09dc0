PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
NEWEST_PYTHON ?= 3.13
ON_NEWEST := tests/numerics tests/physics/test_step.py tests/physics/mechanics/test_solving.py \
	tests/physics/mechanics/test_ties.py tests/parallel/test_routes.py tests/physics/forces/test_protocol.py
PYTEST := $(BIN)/pytest -n 2 --dist loadfile --no-loadscope-reorder

.PHONY: demo test test-physics test-rest test-quick test-all test-newest lint docs notebooks
.NOTPARALLEL:

demo: $(VENV)/installed
	$(BIN)/jlens demo

# Every test, once. A process reads XLA_FLAGS once, so the two ways of compiling take a call each.
test test-all: test-physics test-rest

test-physics: $(VENV)/installed-dev
	XLA_FLAGS= $(PYTEST) -m physics

test-rest: $(VENV)/installed-dev
	$(PYTEST) -m 'not physics'

test-quick: $(VENV)/installed-dev
	$(PYTEST) -m 'not slow'

# Python 3.11 gets JAX 0.10, and 3.13 a newer one, whose compiler differs.
test-newest: $(VENV)/installed-dev
	$(BIN)/uv venv --quiet --allow-existing --python $(NEWEST_PYTHON) build/newest
	$(BIN)/uv pip install --quiet --compile-bytecode --python build/newest/bin/python --editable . \
		chex hypothesis pytest pytest-xdist
	XLA_FLAGS= build/newest/bin/pytest -n 2 $(ON_NEWEST)

lint: $(VENV)/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-cache --no-logo
	$(BIN)/mypy

docs: $(VENV)/installed-dev
	$(BIN)/python docs/site/build.py build/site

notebooks: $(VENV)/installed-dev
	$(BIN)/python docs/site/run_notebooks.py
	$(BIN)/python docs/site/draw_gallery.py

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/installed: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable .
	touch $@

# uv is faster, but does not read pip's settings.
$(VENV)/installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet uv && $(BIN)/uv pip install --quiet --compile-bytecode --python $(BIN)/python \
		--editable '.[dev]' || $(BIN)/pip install --quiet --editable '.[dev]'
	touch $@ $(VENV)/installed
