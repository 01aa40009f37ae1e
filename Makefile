# Every target first installs whatever is missing, and says so.

PYTHON ?= python3
BIN := .venv/bin
COMPILED := $(shell find symbiod -name '*.pyx' -o -name '*.pxd')

.PHONY: demo test lint setup packages clean

demo: setup
	$(BIN)/symbiod demo

test: setup
	$(BIN)/pytest $(PYTEST_ARGS)

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

setup: .venv/built

packages:
	@PYTHON=$(PYTHON) scripts/install-packages

.venv/installed: pyproject.toml | packages
	@echo "Installing symbiod and its Python dependencies into .venv, and compiling it"
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --disable-pip-version-check --editable '.[dev]'
	@touch $@ .venv/built

.venv/built: .venv/installed setup.py $(COMPILED)
	@if [ -n "$$(find $^ -newer $@)" ]; then $(BIN)/python setup.py --quiet build_ext --inplace; fi
	@touch $@

clean:
	rm -rf .venv build symbiod.egg-info
	find symbiod -name '*.so' -delete
