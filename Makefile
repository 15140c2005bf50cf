PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint wheel bench pictures

demo: .venv/.base
	$(BIN)/epiwary analyze sun-sis --report sun-sis.html

test:
	$(MAKE) -j2 lint wheel
	$(BIN)/pytest -q -n auto

# The wheel, installed without extras in a clean environment, does the main job.
wheel:
	rm -rf build/wheel
	$(PYTHON) -m venv build/wheel/env
	build/wheel/env/bin/pip wheel -q --no-deps --wheel-dir build/wheel .
	build/wheel/env/bin/pip install -q --no-compile build/wheel/*.whl
	cd build/wheel && env/bin/epiwary analyze ../../examples/masks.toml --report masks.html
	cd build/wheel && env/bin/epiwary simulate sun-sis --until 10 --out sun.csv > /dev/null

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

pictures: .venv/.dev
	DRAW_PICTURES=1 $(BIN)/pytest -q tests/test_docs.py

bench: .venv/.dev
	$(BIN)/pip install -q --only-binary heyoka -e ".[bench]"
	for script in benchmarks/bench_*.py; do $(BIN)/python $$script || exit 1; done

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.base: pyproject.toml | $(BIN)/python
	$(BIN)/pip install -q -e .
	touch $@

.venv/.dev: pyproject.toml | $(BIN)/python
	$(BIN)/pip install -q --no-compile -e ".[dev]"
	touch $@ .venv/.base
