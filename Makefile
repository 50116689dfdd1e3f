# Each target sets up what it needs: uv if it is missing, then a virtual environment with the tested versions.
UV := $(shell command -v uv 2>/dev/null || echo .tools/bin/uv)
BIN := .venv/bin

.PHONY: demo test lint notebooks benchmarks calibration

demo: .venv/.installed
	$(BIN)/bayes-cmar demo

test: .venv/.installed-dev
	$(BIN)/pytest -n 2 --dist worksteal

lint: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Runs the notebooks in full and stores their outputs. The tests run them in a quick mode.
notebooks: .venv/.installed-dev
	$(BIN)/python notebooks/execute.py

benchmarks: .venv/.installed
	$(UV) pip install --quiet --python $(BIN)/python -c constraints.txt mavats==0.2.0a2
	$(BIN)/python benchmarks/run.py $(ARGS)

calibration: .venv/.installed
	$(BIN)/python studies/calibration.py $(ARGS)

.tools/bin/uv:
	python3 -m venv .tools
	.tools/bin/pip install --quiet uv

$(BIN)/python: | $(UV)
	$(UV) venv --quiet .venv

INSTALL = $(UV) pip install --quiet --compile-bytecode --python $(BIN)/python -c constraints.txt

.venv/.installed: pyproject.toml constraints.txt | $(UV) $(BIN)/python
	$(INSTALL) -e .
	touch $@

.venv/.installed-dev: pyproject.toml constraints.txt | $(UV) $(BIN)/python
	$(INSTALL) -e ".[dev]"
	touch $@ .venv/.installed
