PYTHON ?= python3
BIN = .venv/bin

.PHONY: quick test test-fast lint paper lab supplement pdf benchmark

# Two notebooks at a time, since at this size much of each runs on one core.
quick: .venv/ready
	printf '%s\0' notebooks/*.ipynb | RLBP_PROGRESS=$${RLBP_PROGRESS:-log} \
		xargs -0 -P 2 -n 1 $(BIN)/rlbp reproduce --profile quick --out build/quick

test: .venv/ready
	$(BIN)/pytest --numprocesses 2 --dist worksteal

# The solvers alone: nothing here starts a notebook, a cluster or a browser.
test-fast: .venv/ready
	$(BIN)/pytest --numprocesses 2 --dist worksteal tests/test_*.py \
		$(addprefix tests/,beyond denoising engine fields kernels support)

lint: .venv/ready
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

paper: .venv/ready
	$(BIN)/rlbp reproduce --profile paper --out . -p cache build/cache
	$(BIN)/python -m rlbp.publishing.report

lab: .venv/ready
	$(BIN)/jupyter lab notebooks

supplement: .venv/ready
	$(BIN)/rlbp supplement

pdf: .venv/ready
	$(BIN)/rlbp supplement --pdf
	cp build/supplement/supplement.pdf docs/supplement.pdf

# With AGAINST=REVISION this prints a comparison with that revision, and rewrites nothing.
ifdef AGAINST
benchmark: .venv/ready
	rm -rf build/against
	git archive --prefix=build/against/ $(AGAINST) rlbp | tar -x
	$(BIN)/python benchmarks/compare.py build/against
else
benchmark: .venv/ready build/pgmax/ready
	$(BIN)/python benchmarks/run.py build/pgmax/bin/python
	$(BIN)/python benchmarks/denoise.py white
	$(BIN)/python benchmarks/denoise.py simulated
	$(if $(CAMERA),$(BIN)/python benchmarks/denoise.py real "$(CAMERA)")
	$(BIN)/python benchmarks/denoise.py speed
	$(BIN)/rlbp reproduce 04 --out build/timed -p time_here true -p cache $$(mktemp -d)
	cp build/timed/data/results/timings.csv data/timings.csv
endif

.venv/ready: requirements.lock pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(0 if (3, 11) <= sys.version_info < (3, 15) else "rlbp needs Python 3.11 to 3.14, and this is %d.%d. Name another: make PYTHON=python3.13" % sys.version_info[:2])'
	@$(PYTHON) -c 'import platform as p, sys; sys.exit("rlbp does not run on an Intel Mac, or on an Intel build of Python for macOS: numba has no wheels there" if (p.system(), p.machine()) == ("Darwin", "x86_64") else 0)'
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --no-deps --requirement requirements.lock
	$(BIN)/pip install --quiet --no-deps --no-build-isolation --editable .
	touch $@

build/pgmax/ready: benchmarks/pgmax-requirements.txt
	$(PYTHON) -m venv build/pgmax
	build/pgmax/bin/pip install --quiet --requirement $<
	touch $@
