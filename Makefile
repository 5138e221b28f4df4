PYTHON ?= python3
VENV ?= .venv
OUTDIR ?= demo-$(shell date +%Y%m%d-%H%M%S)
SITE ?= build/docs
BIN = $(abspath $(VENV))/bin
# Every target shares one environment, so the demo runs on the versions that are tested.
INSTALLED = $(VENV)/installed
LINKS = $(VENV)/packages

# Modules are compiled on first use. Without this, every process would compile the hosts again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test lint docs settings

demo: $(INSTALLED)
	"$(BIN)/kerr-ringdown" demo --outdir "$(OUTDIR)"

# With a file on one worker, its shared fixtures are set up once.
test: $(INSTALLED)
	"$(BIN)/python" -m pytest -n auto --maxprocesses 4 --dist loadfile

# mypy and import-linter cannot follow package_dir, so they read both packages through links.
lint: $(INSTALLED)
	"$(BIN)/ruff" check .
	"$(BIN)/ruff" format --check .
	mkdir -p $(LINKS)
	ln -sfn "$(CURDIR)/kerr_ringdown" $(LINKS)/kerr_ringdown
	ln -sfn "$(CURDIR)/plugins" $(LINKS)/kerr_ringdown_plugins
	PYTHONPATH="$(LINKS):.ci" "$(BIN)/lint-imports" --no-cache
	cd $(LINKS) && MYPYPATH=. "$(BIN)/mypy" --config-file "$(CURDIR)/pyproject.toml" \
		-p kerr_ringdown -p kerr_ringdown_plugins

docs: $(INSTALLED)
	"$(BIN)/sphinx-build" --fail-on-warning --fresh-env --quiet --conf-dir docs . "$(SITE)"
	cp "$(SITE)/README.html" "$(SITE)/index.html"
	@echo "Open $(SITE)/index.html"

settings: $(INSTALLED)
	"$(BIN)/python" docs/flag_tables.py

$(VENV)/bin/python:
	$(PYTHON) -m venv $(VENV)

# uv is far quicker than pip, but does not read pip's settings, so pip stands by.
# The import compiles the hosts once, before parallel tests would each do it.
$(INSTALLED): setup.cfg | $(VENV)/bin/python
	"$(BIN)/python" -m pip install --quiet uv \
		&& "$(BIN)/python" -m uv pip install --quiet --editable ".[test]" \
		|| "$(BIN)/python" -m pip install --no-compile --editable ".[test]"
	"$(BIN)/python" -c "import bilby, gwpy.timeseries, matplotlib.pyplot, pycbc.waveform"
	touch "$@"
