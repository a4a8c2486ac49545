PYTHON ?= python3
BIN := .venv/bin
LZOOM := $(BIN)/lzoom
LOWEST := .venv-lowest
LOWEST_TESTS ?= tests/test_dependencies.py tests/cli/test_import.py tests/io/images/test_damage.py
BENCHMARKS ?= quality speed scaling

.PHONY: demo test lint bench lowest

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/installed-%: .venv/installed
	$(BIN)/python -m pip install --quiet --editable '.[$*]'
	touch $@

# The slice is the head CT that pydicom installs among its test files.
demo: .venv/installed
	mkdir -p demo
	cp "$$($(BIN)/python -c 'import pydicom.data as d; print(d.get_testdata_file("J2K_pixelrep_mismatch.dcm"))')" demo/head.dcm
	$(LZOOM) simulate demo/head.dcm -o demo/scan.h5 --force
	$(LZOOM) reconstruct demo/scan.h5 -o demo/first.dcm --size 128 --force
	$(LZOOM) zoom demo/scan.h5 demo/first.dcm --roi 25,65,25,25 -o demo/zoom.dcm --force \
		--reference demo/head.dcm --figure demo/zoom.png --json > demo/zoom.json
	@$(BIN)/python -c 'import json; r = json.load(open("demo/zoom.json")); \
		print("RMSE in the box: bicubic %.1f HU, zoom %.1f HU. See demo/zoom.png." % (r["bicubic"]["rmse"], r["rmse"]))'
	$(LZOOM) simulate sample_data/phantom-3d.nii.gz -o demo/cone.h5 --preset cbct --bins 192 --views 240 --force
	$(LZOOM) zoom demo/cone.h5 --roi-mm=2,-36,92,16 -o demo/crack.nii.gz --force \
		--reference sample_data/phantom-3d.nii.gz --figure demo/crack.png
	@echo "A 3D box of a cone-beam scan: see demo/crack.png."

test: .venv/installed-dev
	$(BIN)/python -m pytest --numprocesses auto --maxprocesses 4 --dist worksteal

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/installed-bench
	@missed=0; for name in $(BENCHMARKS); do $(BIN)/python -m benchmarks.$$name || missed=1; done; exit $$missed

# The oldest releases have wheels only for the oldest Python that lzoom allows.
$(LOWEST)/installed: pyproject.toml tests/lowest_versions.py
	$(PYTHON) -m venv --clear $(LOWEST)
	$(LOWEST)/bin/python tests/lowest_versions.py > $(LOWEST)/versions.txt
	$(LOWEST)/bin/python -m pip install --quiet --only-binary :all: \
		--constraint $(LOWEST)/versions.txt --editable '.[cluster]' pytest
	touch $@

lowest: $(LOWEST)/installed
	$(LOWEST)/bin/python -m pytest $(LOWEST_TESTS)
