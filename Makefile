PYTHON ?= python3
VENV ?= .venv
OUTDIR ?= demo-$(shell date +%Y%m%d-%H%M%S)
BIN = $(VENV)/bin

.PHONY: demo test lint

demo: $(VENV)/installed-pycbc,bilby
	$(BIN)/kerr-ringdown demo --outdir "$(OUTDIR)"

test: $(VENV)/installed-test
	$(BIN)/python -m pytest -n auto --maxprocesses 4

# mypy cannot follow package_dir, so it reads both packages through links.
lint: $(VENV)/installed-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	mkdir -p $(VENV)/typed
	ln -sfn "$(CURDIR)/kerr_ringdown" $(VENV)/typed/kerr_ringdown
	ln -sfn "$(CURDIR)/plugins" $(VENV)/typed/kerr_ringdown_plugins
	cd $(VENV)/typed && MYPYPATH=. ../bin/mypy --config-file "$(CURDIR)/pyproject.toml" \
		-p kerr_ringdown -p kerr_ringdown_plugins

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

.PRECIOUS: $(VENV)/installed-%
$(VENV)/installed-%: setup.cfg | $(BIN)/python
	$(BIN)/python -m pip install --editable ".[$*]"
	touch "$@"
