PYTHON ?= python3
BIN = .venv/bin

.PHONY: quick test test-fast lint paper lab supplement pdf benchmark

# make.py has these jobs and the installation, so that Windows can do without make.
quick test lab:
	"$(PYTHON)" make.py $@ $(OPTIONS)

# The solvers alone: nothing here starts a notebook or a browser.
test-fast:
	"$(PYTHON)" make.py test tests/test_*.py \
		$(addprefix tests/,beyond denoising engine fields kernels support) $(OPTIONS)

lint: .venv/ready
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

paper: .venv/ready
	$(BIN)/rlbp reproduce --profile paper --out . -p cache build/cache
	$(BIN)/python docs/claims.py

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
	$(if $(CAMERA),$(BIN)/python benchmarks/denoise.py real "$(CAMERA)" "$(COARSE)")
	$(BIN)/python benchmarks/denoise.py speed
endif

.venv/ready: requirements.lock pyproject.toml
	"$(PYTHON)" make.py install

build/pgmax/ready: benchmarks/pgmax-requirements.txt
	"$(PYTHON)" -m venv build/pgmax
	build/pgmax/bin/pip install --quiet --requirement $<
	touch $@
