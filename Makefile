PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PYTEST := $(BIN)/pytest -n 2 --dist loadfile --no-loadscope-reorder

.PHONY: demo test test-physics test-rest test-quick test-all lint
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

lint: $(VENV)/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-cache --no-logo
	$(BIN)/mypy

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
