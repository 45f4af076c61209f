# Each target installs what it needs, into .venv.
PYTHON ?= python3
RANKS ?= 4
BIN := $(CURDIR)/.venv/bin

.PHONY: run test test-long lint bench paper calibration hazards search search-calibration mergers starts scatter mutations

run: .venv/.run
	$(BIN)/mpirun -n $(RANKS) $(BIN)/python -m hpcgaps $(ARGS)

test: .venv/.test
	timeout 300 $(BIN)/mpirun -n 3 $(BIN)/python -m pytest -q --only-mpi -p no:cacheprovider tests/parallel
	$(BIN)/python -m pytest -m "not mpi and not long" --numprocesses 2 --dist worksteal $(ARGS)

test-long: .venv/.test
	$(BIN)/python -m pytest -m "long and not mpi" --numprocesses 2 --dist worksteal $(ARGS)

lint: .venv/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: .venv/.bench .venv-peers/.installed
	$(BIN)/python benchmarks/run.py $(ARGS)

paper: .venv/.run
	$(BIN)/python -m validation.paper --launcher "$(BIN)/mpirun -n $(RANKS)" $(ARGS)

calibration: .venv/.run
	$(BIN)/python -m validation.calibration $(ARGS)

hazards: .venv/.run
	$(BIN)/python -m validation.hazards $(ARGS)

search: .venv/.run
	$(BIN)/python -m validation.search $(ARGS)

search-calibration: .venv/.run
	$(BIN)/python -m validation.search_calibration $(ARGS)

mergers: .venv/.run
	$(BIN)/python -m validation.mergers $(ARGS)

starts: .venv/.run
	$(BIN)/python -m validation.starts $(ARGS)

scatter: .venv/.run
	$(BIN)/python -m validation.scatter $(ARGS)

mutations: .venv/.test
	$(BIN)/python -m validation.mutations $(ARGS)

# The kernels and the libraries' bytecode are compiled side by side, which is quicker than pip and a first run.
.venv/.run: pyproject.toml
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install -q --no-compile -e '.[mpich]'
	$(BIN)/python -m compileall -qq -j0 -x '/tests/' hpcgaps .venv/lib & $(BIN)/python -m hpcgaps._job.preload && wait
	touch $@

.venv/.test .venv/.lint .venv/.bench: .venv/.%: .venv/.run
	$(BIN)/python -m pip install -q -e '.[$*]'
	touch $@

# The peers need Python 3.12.
PEERS_BASE ?= $(firstword $(wildcard $(HOME)/.pyenv/versions/3.12*/bin/python) python3.12)
.venv-peers/.installed: benchmarks/peers/requirements.txt
	test -x .venv-peers/bin/python || $(PEERS_BASE) -m venv .venv-peers
	.venv-peers/bin/python -m pip install -q -r $<
	touch $@
