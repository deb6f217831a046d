PYTHON ?= python3
BIN := .venv/bin
FLOORS ?= .venv/floors
# Most tests are too small for threads, so two processes share them.
PYTEST := OMP_NUM_THREADS=1 $(BIN)/pytest --quiet --numprocesses 2 --dist worksteal
# The installs compile nothing, so without cached bytecode each process would compile torch anew.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo check test quick-tests all-tests exhaustive lint kernels docs floors notebooks

demo: .venv/.runtime
	$(BIN)/qiscfa evaluate
	$(BIN)/qiscfa simulate --out out/demo

check: .venv/.dev
	$(MAKE) --no-print-directory --jobs 2 lint quick-tests

test: .venv/.dev
	$(MAKE) --no-print-directory --jobs 2 lint all-tests

quick-tests: .venv/.dev
	$(PYTEST) -m "not slow" $(PYTEST_ARGS)

all-tests: .venv/.dev
	$(PYTEST) -m "not exhaustive" $(PYTEST_ARGS)
	$(PYTEST) -m "not exhaustive" --device standin

exhaustive: .venv/.dev
	$(PYTEST) -m exhaustive $(PYTEST_ARGS)
	$(PYTEST) -m exhaustive --device standin

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

kernels: .venv/.dev
	$(BIN)/python benchmarks/kernels.py

docs: .venv/.docs
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build --strict

floors:
	$(PYTHON) -m venv $(FLOORS)
	$(FLOORS)/bin/python scripts/floors.py > $(FLOORS)/constraints.txt
	$(FLOORS)/bin/pip install --quiet --no-compile --constraint $(FLOORS)/constraints.txt --editable ".[dev]"
	$(FLOORS)/bin/pytest $(PYTEST_ARGS)

notebooks: | $(BIN)/pip
	$(BIN)/pip install --quiet --no-compile --editable ".[notebooks]"
	PATH="$(CURDIR)/$(BIN):$$PATH" jupyter-execute --inplace notebooks/*.ipynb

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/.runtime: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --no-compile --editable .
	touch $@

.venv/.dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --no-compile --editable ".[dev]"
	touch $@ .venv/.runtime

.venv/.docs: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --no-compile --editable ".[docs]"
	touch $@ .venv/.runtime
