PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# Without a display, windows open on a virtual one.
SCREEN := $(if $(DISPLAY),,$(if $(filter Linux,$(shell uname)),xvfb-run -a -s "-screen 0 1366x768x24"))

.PHONY: run test check manual pictures oldest wheels arm64 conda

run: $(VENV)/.qt
	@if [ -n "$$DISPLAY$$WAYLAND_DISPLAY" ]; then sh tools/system-packages window; fi
	$(BIN)/napari-primaldual demo

test: $(VENV)/.test
	@sh tools/system-packages tests
	QT_API=pyqt6 $(SCREEN) $(BIN)/pytest -q -n 2 --dist loadfile
	QT_API=pyside6 $(SCREEN) $(BIN)/pytest -q -n 2 --dist loadfile -m binding tests/gui

check: $(VENV)/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/npe2 validate napari.yaml

manual: $(VENV)/.test
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build

pictures: $(VENV)/.test
	@sh tools/system-packages tests
	QT_API=pyqt6 $(SCREEN) $(BIN)/python tools/screenshots.py
	QT_API=pyqt6 $(SCREEN) $(BIN)/python tools/lessons.py

# The other environments, which docs/install.md describes. `.ci/run` has no time for them.
OTHERS ?= build
UV := $(BIN)/uv
TESTS ?= tests

oldest: $(UV)
	@sh tools/system-packages tests
	$(UV) venv -q --clear --python $(BIN)/python $(OTHERS)/oldest
	$(BIN)/python tools/floors.py | $(UV) pip install -q --python $(OTHERS)/oldest -r - -e . \
		--exclude-newer 2025-12-31 --exclude-newer-package pylibCZIrw=2026-08-01 \
		--exclude-newer-package liffile=2026-08-01 \
		PyQt5 build cvxpy dask-jobqueue hatchling lxml ome-types \
		ome-zarr-models pytest pytest-qt pytest-xdist xarray
	QT_API=pyqt5 $(SCREEN) $(OTHERS)/oldest/bin/python -m pytest -q $(TESTS)

wheels: $(UV)
	$(BIN)/python tools/wheels.py

arm64:
	sh tools/arm64 $(OTHERS)/arm64 -q tests/backends/test_cpu.py tests/convex/test_solver.py

conda:
	rattler-build build --recipe conda/recipe.yaml --output-dir $(OTHERS)/conda

$(UV): | $(BIN)/pip
	$(BIN)/pip install -q uv

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV) || { sh tools/system-packages venv && $(PYTHON) -m venv $(VENV); }

$(VENV)/.qt: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install -q -e ".[qt]"
	touch $@

# uv is much faster than pip, but does not know of an index that only pip was told about.
$(VENV)/.test: pyproject.toml | $(UV)
	$(UV) pip install -q --python $(BIN)/python --compile-bytecode -e ".[qt,formats,test]" \
		|| $(BIN)/pip install -q -e ".[qt,formats,test]"
	$(BIN)/python -m compileall -q src
	touch $@ $(VENV)/.qt
