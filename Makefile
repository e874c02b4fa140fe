PYTHON ?= python3
BIN := .venv/bin
# Small matrices gain nothing from threads, and parallel test workers would fight over the cores.
ONE_THREAD := OPENBLAS_NUM_THREADS=1 OMP_NUM_THREADS=1

.PHONY: demo test test-long test-oldest test-newest tally lint wheel docs pictures bench accuracy papers

demo: .venv/.base
	$(BIN)/python docs/examples/quickstart.py

test: .venv/.dev
	$(ONE_THREAD) $(BIN)/python -m pytest -q -n auto --maxprocesses 8

SMP_EXAMPLES ?= 3000
test-long: .venv/.dev
	$(ONE_THREAD) SMP_EXAMPLES=$(SMP_EXAMPLES) $(BIN)/python -m pytest -q -n auto tests/properties

SMP_MODELS ?= 2000
tally: .venv/.dev
	$(ONE_THREAD) $(BIN)/python -m tests.properties.tally $(SMP_MODELS)

# The tests again, on the oldest version of each dependency that pyproject.toml allows.
OLDEST := .venv/oldest
TESTS ?= -n auto --maxprocesses 8
test-oldest: $(OLDEST)/.installed
	$(ONE_THREAD) $(OLDEST)/bin/python -m pytest -q $(TESTS)

# And on the newest Python on the path, or NEWEST_PYTHON, with the latest libraries. Deprecations fail here.
NEWEST := .venv/newest
NEWEST_PYTHON ?= $(shell for minor in $$(seq 30 -1 11); do python3.$$minor -V >/dev/null 2>&1 && echo python3.$$minor && break; done)
test-newest:
	$(or $(NEWEST_PYTHON),$(PYTHON)) -m venv --clear $(NEWEST)
	$(NEWEST)/bin/python -m pip install -q -e ".[test]"
	$(NEWEST)/bin/python --version
	$(ONE_THREAD) $(NEWEST)/bin/python -m pytest -q -W error $(TESTS)

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy -p smp

wheel: .venv/.dev
	$(BIN)/python .ci/check_wheel.py

# Always from nothing: Sphinx repeats no warning of a page that it has built before.
docs: .venv/.dev
	rm -rf out/docs
	$(BIN)/python -m sphinx --quiet --fail-on-warning docs out/docs
	@echo "Open out/docs/index.html"

pictures: .venv/.dev
	$(ONE_THREAD) $(BIN)/python docs/_site/pictures.py

bench: .venv/.bench
	$(ONE_THREAD) $(BIN)/python tests/benchmarks/run.py

accuracy: .venv/.dev
	$(ONE_THREAD) $(BIN)/python tests/accuracy/kinds.py

papers: .venv/.dev
	$(ONE_THREAD) $(BIN)/smp papers --out out/papers

.venv/.base: pyproject.toml
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install -q -e .
	touch $@

.venv/.dev: .venv/.base
	$(BIN)/python -m pip install -q -e ".[dev]"
	touch $@

$(OLDEST)/.installed: pyproject.toml .ci/oldest.py
	$(PYTHON) -m venv --clear $(OLDEST)
	$(OLDEST)/bin/python .ci/oldest.py > $(OLDEST)/constraints.txt
	$(OLDEST)/bin/python -m pip install -q -c $(OLDEST)/constraints.txt -e ".[test]"
	touch $@

# The peers are for the benchmark alone; stormpy is under the GPL.
.venv/.bench: .venv/.base
	$(BIN)/python -m pip install -q mpmath simpy stormpy repyability jact
	touch $@
