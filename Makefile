PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PYTEST := $(BIN)/python -m pytest -q
KERNEL_TESTS := tests/kernels tests/methods/lifetimes tests/methods/rates tests/validation
OLDEST := $(VENV)/oldest
# Those that lean most on the libraries. Between them they use every method.
OLDEST_TESTS := tests/compat tests/test_cli.py tests/spec/test_arguments.py tests/units/test_reading.py \
  tests/kernels/test_vector.py tests/theory/test_harmonic_ramps.py \
  tests/methods/test_selection.py tests/methods/lifetimes/test_langevin.py \
  tests/store/test_store.py tests/store/test_grids.py tests/analysis/test_analysis.py \
  tests/fitting tests/loading/test_input.py tests/loading/test_figures.py \
  tests/scheduling/test_run.py tests/scheduling/test_waits.py \
  tests/scheduling/test_jobs.py::test_a_standing_cluster

.PHONY: paper test lint validate bench docs docs-refresh
.PHONY: test-slow test-cpus test-install test-oldest test-user test-slurm test-hosts host-tools

paper: $(VENV)/.core
	$(BIN)/sweep paper

test: $(VENV)/.dev
	$(PYTEST) -n 2 --dist worksteal

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# The manual as a site. Any warning, such as that of a broken link, is an error.
docs: $(VENV)/.docs
	rm -rf build/docs
	$(BIN)/python -m sphinx --quiet --fail-on-warning docs build/docs
	@echo "The manual is in build/docs/index.html"

# Writes the snippets' real outputs into the pages, and draws every figure again.
docs-refresh: $(VENV)/.dev
	$(BIN)/python -m tests.manual.refresh $(ONLY)

validate: $(VENV)/.dev
	$(PYTEST) -m validate -s

# Left out of `test` for their time: most of them start processes, or wait for timeouts.
test-slow: $(VENV)/.dev
	$(PYTEST) -m slow

# The kernels as compiled for AVX2 (where the processor has it) and for no particular processor.
test-cpus: $(VENV)/.dev
	if grep -qs avx2 /proc/cpuinfo; then \
	  NUMBA_CPU_NAME=haswell NUMBA_CPU_FEATURES=+avx2,+fma $(PYTEST) -n 2 $(KERNEL_TESTS); fi
	NUMBA_CPU_NAME=generic $(PYTEST) -n 2 $(KERNEL_TESTS)

test-install: $(VENV)/.dev
	$(PYTEST) -m install

# Every lower bound of pyproject.toml, taken exactly.
test-oldest: $(OLDEST)/.dev
	$(OLDEST)/bin/python -m pytest -q -n 2 --dist worksteal $(OLDEST_TESTS)

# The README's two commands in a fresh copy, without root. The tests include a standing cluster.
test-user:
	bash tests/as-user.sh 'grep "^make " README.md | bash -ex; test -s paper/open.png'

# Needs root, iproute2 and nftables: it makes network namespaces, and cuts the links between them.
test-hosts: host-tools $(VENV)/.dev
	$(PYTEST) -m hosts

host-tools:
	@for tool in ip ss nft; do command -v $$tool >/dev/null || { \
	  echo "make test-hosts needs $$tool: install iproute2 and nftables, and run it as root" >&2; \
	  exit 1; }; done
	@[ "$$(id -u)" = 0 ] || { echo "make test-hosts needs root" >&2; exit 1; }

# Needs root: it installs Debian's Slurm if that is missing, and runs a private one on loopback.
test-slurm: $(VENV)/.dev
	bash tests/with-slurm.sh $(PYTEST) -m slurm

# The large cluster's keys need the hpc extra.
bench: $(VENV)/.dev
	$(BIN)/python -m benchmarks $(ONLY)

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.core: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	touch $@ $(VENV)/.core

$(VENV)/.docs: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[docs]'
	touch $@ $(VENV)/.core

# A newer pyparsing warns about the oldest matplotlib, and the tests of figures allow no warning.
$(OLDEST)/.dev: pyproject.toml | $(BIN)/python
	$(PYTHON) -m venv $(OLDEST)
	grep -oE '"[a-z0-9_-]+>=[0-9.]+' $< | sed 's/"//; s/>=/==/' >$(OLDEST)/bounds.txt
	echo 'pyparsing<3.3' >>$(OLDEST)/bounds.txt
	$(OLDEST)/bin/python -m pip install --quiet --constraint $(OLDEST)/bounds.txt --editable '.[dev]'
	touch $@
