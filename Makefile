PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
PIP := $(BIN)/pip install --quiet --disable-pip-version-check
COMPILED := $(shell find parsers models probe/analysis probe/scoring probe/judging -name '*.py')

.PHONY: all demo test lint bench fuzz models wheel clean

all: $(VENV)/.built $(VENV)/.extra-lab

demo: $(VENV)/.built
	$(BIN)/qoe-probe demo

test: $(VENV)/.built $(VENV)/.extra-test
	$(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist loadfile

lint: $(VENV)/.extra-dev
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(VENV)/.built $(VENV)/.extra-lab
	$(BIN)/python -m benchmarks.speed

fuzz: $(VENV)/.built $(VENV)/.extra-fuzz
	$(BIN)/python -m fuzz

# Rebuilds the shipped models. CLIPS is a folder with the clips that docs/research/damage-model.md lists.
models: $(VENV)/.built $(VENV)/.extra-lab
	$(if $(CLIPS),,$(error name the folder of clips: make models CLIPS=FOLDER))
	QOE_PROBE=$(BIN)/qoe-probe scripts/build-models '$(CLIPS)' work

# A compiled wheel and its dependencies in dist/, for nodes that have no compiler.
wheel:
	PYTHON='$(PYTHON)' scripts/build-wheel

clean:
	rm -rf $(VENV) build dist *.egg-info
	find parsers models probe -name '*.so' -delete

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/pip
	QOE_PROBE_COMPILE=0 $(PIP) --editable '.[broker,compile]'
	@touch $@

# Objects are kept in build/cache, so only the modules that an edit concerns are compiled again.
$(VENV)/.built: $(VENV)/.installed setup.py $(wildcard buildtools/*.py buildtools/*.h) $(COMPILED)
	@echo "Compiling the packet path: a minute or two the first time."
	@find parsers models probe -name '*.so' -delete
	$(BIN)/python setup.py --quiet build_ext --inplace
	@$(BIN)/python -m compileall -q parsers models probe
	@touch $@

$(VENV)/.extra-%: $(VENV)/.installed
	QOE_PROBE_COMPILE=0 $(PIP) --editable '.[$*]'
	@touch $@
