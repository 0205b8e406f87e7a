PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
CYTHON = $(shell find scipyx_methods -name '*.pyx' -o -name '*.pxd' -o -name '*.pxi')

.PHONY: demo test lint docs wheel bench bench-quick bench-compare bench-history report compat

demo: $(VENV)/.installed
	OPENBLAS_NUM_THREADS=1 $(BIN)/python examples/demo.py

test: $(VENV)/.test
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -n auto --maxprocesses 4 --dist loadfile

lint: $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(VENV)/.docs
	rm -rf docs/_build docs/generated
	$(BIN)/python -m sphinx --quiet --fail-on-warning --keep-going docs docs/_build
	@echo "Open docs/_build/index.html"

wheel: $(VENV)/.wheel
	PATH="$(abspath $(BIN)):$$PATH" bash .ci/wheel

bench: $(VENV)/.bench
	cd asv_benchmarks && $(ASV) machine --yes && $(ASV) run --python=same --show-stderr

# Runs the small cases once, to show that the benchmarks still work. HOME keeps asv's
# description of the machine out of the real home directory.
bench-quick: $(VENV)/.bench
	cd asv_benchmarks && export HOME=$(abspath $(VENV)) && $(ASV) machine --yes >/dev/null && \
	    $(ASV) run --python=same --quick --dry-run --show-stderr --bench 'Small.*track_accurate|core.(Methods|Tiny).track_calls'

# Builds BASE and HEAD, runs the core set on both, and fails on a regression.
BASE ?= HEAD~1
bench-compare: $(VENV)/.bench
	cd asv_benchmarks && $(ASV) machine --yes >/dev/null
	$(BIN)/python asv_benchmarks/commits.py compare '$(BASE)'

bench-history: $(VENV)/.bench
	cd asv_benchmarks && $(ASV) machine --yes >/dev/null
	$(BIN)/python asv_benchmarks/commits.py history

report: $(VENV)/.peers
	$(BIN)/python asv_benchmarks/report.py

# The tests on other versions and builds. CHECKS picks some of those that .ci/compat lists.
OLDEST_PYTHON ?= python3.11
NEWEST_PYTHON ?= python3.13
FREE_THREADED_PYTHON ?= python3.14t
compat:
	bash .ci/compat $(OLDEST_PYTHON) $(NEWEST_PYTHON) $(FREE_THREADED_PYTHON) $(CHECKS)

ASV = OPENBLAS_NUM_THREADS=1 $(abspath $(BIN))/asv

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml setup.py $(CYTHON) | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

# One stamp for each extra of pyproject.toml.
$(addprefix $(VENV)/.,test lint docs wheel bench peers): $(VENV)/.%: $(VENV)/.installed
	$(BIN)/python -c "import tomllib; print(*tomllib.load(open('pyproject.toml', 'rb'))\
	['project']['optional-dependencies']['$*'], sep='\n')" > $@.txt
	$(BIN)/python -m pip install --quiet --requirement $@.txt
	touch $@
