# Needs Python 3.11 or later. Choose another one with `make run PYTHON=python3.13`.
PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/.installed

.PHONY: run benchmarks test lint install

run: $(INSTALLED)
	$(BIN)/overhaul bench quick -o results/quick --jobs 2 --fresh

# Rewrites docs/benchmarks.md. DATA names the reference data's folder; SECTIONS picks some.
benchmarks: $(INSTALLED)
	$(BIN)/python -m scripts.benchmarks $(SECTIONS) $(if $(DATA),--data "$(DATA)")

test: $(INSTALLED)
	$(BIN)/pytest -n 2

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

install: $(INSTALLED)

$(INSTALLED): pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || { \
		echo "overhaul needs Python 3.11 or later, and $(PYTHON) is older or missing." >&2; \
		echo "Name another: make run PYTHON=python3.11" >&2; exit 1; }
	$(PYTHON) scripts/install.py
	@touch $@
