PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test lint bench studies plugin wheel

demo: $(VENV)/.has-core
	$(BIN)/geoauto fit "nest ~ elevation + slope + C(vegetation)" sample_data/gorillas/*.tif --out demo/nests --overwrite
	$(BIN)/geoauto rates "SID74 ~ NWR74" sample_data/nc_sids/sids2.shp --population BIR74 --per 1000 \
		--resolution 0.02 --out demo/sids --overwrite

test: $(VENV)/.has-test
	OMP_NUM_THREADS=1 $(BIN)/python -m pytest -q -n auto --maxprocesses 4 --dist loadfile --no-loadscope-reorder

lint: $(VENV)/.has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(VENV)/.has-bench
	for script in benchmarks/bench_*.py; do $(BIN)/python $$script || exit 1; done

studies: $(VENV)/.has-core
	for script in studies/study_*.py; do OMP_NUM_THREADS=1 $(BIN)/python $$script || exit 1; done

PLUGIN_FOLDER ?= dist
plugin:
	$(PYTHON) qgis_plugin/build_zip.py $(PLUGIN_FOLDER) \
		--email "$(PLUGIN_EMAIL)" --repository "$(PLUGIN_REPOSITORY)" --tracker "$(PLUGIN_TRACKER)"

wheel: $(BIN)/python
	$(BIN)/python -m pip wheel --quiet --no-deps --wheel-dir dist .

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.has-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable "$(if $(filter core,$*),.,.[$*])"
	touch $@
