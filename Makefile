PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
KERNELS = $(wildcard scipyx_methods/_kernels/*.pyx scipyx_methods/_kernels/*.pxi)

.PHONY: demo test lint bench bench-quick report compat

demo: $(VENV)/.installed
	OPENBLAS_NUM_THREADS=1 $(BIN)/python examples/demo.py

test: $(VENV)/.test
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -n auto --maxprocesses 4 --dist loadfile

lint: $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: $(VENV)/.bench
	cd asv_benchmarks && $(ASV) machine --yes && $(ASV) run --python=same --show-stderr

# Runs the small cases once, to show that the benchmarks still work. HOME keeps asv's
# description of the machine out of the real home directory.
bench-quick: $(VENV)/.bench
	cd asv_benchmarks && export HOME=$(abspath $(VENV)) && $(ASV) machine --yes >/dev/null && \
	    $(ASV) run --python=same --quick --dry-run --show-stderr --bench 'Small.*track_values'

report: $(VENV)/.peers
	$(BIN)/python asv_benchmarks/report.py

# The tests on the oldest and the newest supported versions, from built wheels.
OLDEST_PYTHON ?= python3.11
NEWEST_PYTHON ?= python3.13
compat:
	bash .ci/compat $(OLDEST_PYTHON) $(NEWEST_PYTHON)

ASV = OPENBLAS_NUM_THREADS=1 $(abspath $(BIN))/asv

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml $(KERNELS) | $(BIN)/python
	touch scipyx_methods/_kernels/_compiled.pyx
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

# One stamp for each extra of pyproject.toml.
$(VENV)/.test $(VENV)/.lint $(VENV)/.bench $(VENV)/.peers: $(VENV)/.%: $(VENV)/.installed
	$(BIN)/python -c "import tomllib; print(*tomllib.load(open('pyproject.toml', 'rb'))\
	['project']['optional-dependencies']['$*'], sep='\n')" > $@.txt
	$(BIN)/python -m pip install --quiet --requirement $@.txt
	touch $@
