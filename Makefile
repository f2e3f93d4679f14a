PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# Without a display, windows open on a virtual one.
SCREEN := $(if $(DISPLAY),,$(if $(filter Linux,$(shell uname)),xvfb-run -a -s "-screen 0 1366x768x24"))

.PHONY: run test check pictures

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

pictures: $(VENV)/.test
	@sh tools/system-packages tests
	QT_API=pyqt6 $(SCREEN) $(BIN)/python tools/screenshots.py

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV) || { sh tools/system-packages venv && $(PYTHON) -m venv $(VENV); }

$(VENV)/.qt: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install -q -e ".[qt]"
	touch $@

$(VENV)/.test: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install -q -e ".[qt,formats,test]"
	touch $@ $(VENV)/.qt
