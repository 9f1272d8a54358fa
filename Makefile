PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
PIP := $(BIN)/pip install --quiet --disable-pip-version-check
COMPILED := $(shell find parsers models probe/analysis probe/scoring -name '*.py')

.PHONY: all demo test lint bench fuzz models clean

all: $(VENV)/.extra-lab

demo: $(VENV)/.built
	$(BIN)/qoe-probe demo

test: $(VENV)/.extra-test
	$(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist loadfile

lint: $(VENV)/.extra-dev
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(VENV)/.extra-lab
	$(BIN)/python -m benchmarks.speed

fuzz: $(VENV)/.extra-fuzz
	$(BIN)/python -m fuzz

# Rebuilds the shipped damage models. CLIPS is a folder with the clips that docs/damage-model.md lists.
models: $(VENV)/.extra-lab
	$(if $(CLIPS),,$(error name the folder of clips: make models CLIPS=FOLDER))
	$(BIN)/qoe-probe lab dataset '$(CLIPS)' --output work/dataset --encodings 1300
	$(BIN)/qoe-probe lab train work/dataset --output models/weights --report work/accuracy \
		--hold-out flower_white --hold-out room_people --hold-out walkway

clean:
	rm -rf $(VENV) build dist *.egg-info
	find parsers models probe -name '*.so' -delete

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.built: pyproject.toml setup.py $(COMPILED) | $(BIN)/pip
	@echo "Installing, and compiling the packet path: about two minutes."
	@find parsers models probe -name '*.so' -delete
	$(PIP) --editable '.[broker]'
	@$(BIN)/python -m compileall -q parsers models probe
	@touch $@

# The compiled modules are in place by now, so an extra need not build them again.
$(VENV)/.extra-%: $(VENV)/.built
	QOE_PROBE_COMPILE=0 $(PIP) --editable '.[$*]'
	@touch $@
