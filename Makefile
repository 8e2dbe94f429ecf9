PYTHON ?= python3
BIN := .venv/bin
export PATH := $(CURDIR)/$(BIN):$(PATH)
# Nothing is compiled at install, so without a cache every process would compile torch anew.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: install demo test test-rest test-all test-rounding lint docs wheel

install: .venv/installed

.venv/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --no-compile -c constraints.txt torch
	$(BIN)/pip install --quiet --no-compile -c constraints.txt -e ".[dev]"
	touch $@

demo: install
	@head -n 2 examples/demo/campaign.yaml
	$(BIN)/orchestrator run examples/demo/campaign.yaml

# Three at a time, since many tests only wait for a cluster or a queue.
test: install
	$(BIN)/pytest -n 3 --dist worksteal -m "not full"

test-rest: install
	$(BIN)/pytest -n 3 --dist worksteal -m full

test-all: test test-rest

test-rounding: install
	MKL_CBWR=COMPATIBLE ATEN_CPU_CAPABILITY=default OPENBLAS_CORETYPE=Haswell \
		$(BIN)/pytest -n 2 --dist worksteal $(addprefix tests/,campaign model planning report strategy)

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: install
	$(BIN)/python docs/reference.py
	$(BIN)/mkdocs build

wheel: install
	rm -rf build dist
	$(BIN)/python -m build --wheel --no-isolation
	cp constraints.txt dist/
