# Each target sets up what it needs: uv if it is missing, then a virtual environment with the tested versions.
UV := $(shell command -v uv 2>/dev/null || echo .tools/bin/uv)
BIN := .venv/bin

.PHONY: demo test test-slow test-lowest lint docs notebooks benchmarks calibration

demo: .venv/.installed
	$(BIN)/bayes-cmar demo

test: .venv/.installed-dev
	$(BIN)/pytest -n 2 --dist worksteal -m "not slow"

# The notebooks, calibration, the full grid of options, and the other tests that take longest.
test-slow: .venv/.installed-dev
	$(BIN)/pytest -n 2 --dist worksteal -m slow

# Both tiers at the lowest versions that pyproject.toml allows. ARGS may name some of them.
test-lowest: .venv-lowest/.installed
	.venv-lowest/bin/pytest -n 2 --dist worksteal $(ARGS)

lint: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# The manual, as a site that opens from out/site/index.html. Any warning fails the build.
docs: .venv/.installed-dev
	rm -rf out/site docs/reference/generated
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env --doctree-dir out/doctrees docs out/site

# Runs the notebooks in full and stores their outputs. The slow tests run them in a quick mode.
notebooks: .venv/.installed-dev
	$(BIN)/python notebooks/execute.py

# mavats is the peer, and the baseline commit reads .xls files with xlrd.
benchmarks: .venv/.installed
	$(UV) pip install --quiet --python $(BIN)/python -c constraints.txt mavats==0.2.0a2 xlrd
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

# The tools of the tests have no lower bounds, so they come second, and must leave the first versions alone.
.venv-lowest/.installed: pyproject.toml | $(UV)
	$(UV) venv --quiet --clear .venv-lowest
	$(UV) pip install --quiet --python .venv-lowest/bin/python --resolution lowest-direct -e ".[dask]"
	$(UV) pip freeze --quiet --python .venv-lowest/bin/python --exclude-editable > .venv-lowest/lowest.txt
	$(UV) pip install --quiet --python .venv-lowest/bin/python -c .venv-lowest/lowest.txt -e ".[dev]"
	touch $@
