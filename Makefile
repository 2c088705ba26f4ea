PYTHON ?= python3
BIN := .venv/bin
PARALLEL := --numprocesses auto --maxprocesses 4 --dist loadfile
SCALING := $(BIN)/emtool compare --config configs/scaling.yaml --out results/scaling

.PHONY: run reproduce compare scaling quick reference test test-quick lowest lint bench clean

run: .venv/core.ok
	$(BIN)/emtool run --algo spider-em --dataset mnist-pca20

reproduce: .venv/core.ok
	$(BIN)/emtool reproduce

compare: .venv/core.ok
	$(BIN)/emtool compare

scaling: .venv/core.ok
	$(SCALING)

quick: .venv/core.ok
	$(BIN)/emtool reproduce --quick --out results/quick

# Publish the reports of full runs, without their raw results.
reference: reproduce
	$(BIN)/emtool compare --also-as-published
	$(SCALING) --also-as-published
	rm -rf results/reference
	mkdir -p results/reference/figures results/reference/compare results/reference/scaling
	cd results/compare && cp report.html *.csv ranking.tex *.png ../reference/compare/
	cd results/scaling/compare && cp report.html *.csv ranking.tex *.png ../../reference/scaling/
	cp results/report.html results/report.md results/reference/
	cd results && cp $$(grep -o 'figures/[a-z0-9-]*\.png' report.md) reference/figures/

test: .venv/dev.ok
	$(BIN)/python -m pytest $(PARALLEL)

# The tests that are not marked slow: under a minute on two cores, once the kernels are compiled.
test-quick: .venv/dev.ok
	$(BIN)/python -m pytest $(PARALLEL) -m "not slow"

# The tests at the lowest versions that pyproject.toml allows, in an environment of their own.
lowest:
	$(PYTHON) -m venv .venv/lowest
	grep -oE '"[a-z-]+(\[[a-z,]+\])?>=[0-9.]+' pyproject.toml | sed -E 's/"//; s/\[.*\]//; s/>=/==/' \
		| grep -v hatchling > .venv/lowest/pins.txt
	.venv/lowest/bin/python -m pip install --quiet --constraint .venv/lowest/pins.txt --editable ".[dev]"
	.venv/lowest/bin/python -m pytest $(PARALLEL)

lint: .venv/dev.ok
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: .venv/bench.ok
	$(BIN)/python -m benchmarks $(ONLY)

clean:
	rm -rf .venv dist .mypy_cache .pytest_cache .ruff_cache

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/core.ok: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/%.ok: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@ .venv/core.ok
