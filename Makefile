# Each target sets up what it needs in .venv.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test test-slow lint bench chain

demo: $(VENV)/.installed
	$(BIN)/python train.py --config configs/demo.py
	$(BIN)/python evaluate.py --ckpt runs/demo --json runs/demo/eval.json --report runs/demo/report
	$(BIN)/python -m oicr_jax.cli.demo_picture runs/demo runs/demo/detections.png

test: $(VENV)/.installed-dev
	$(BIN)/python -m pytest --numprocesses 2 --dist worksteal -m "not slow"

test-slow: $(VENV)/.installed-dev
	$(BIN)/python -m pytest --numprocesses 2 --dist worksteal -m slow

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# With a GPU the benchmarks get an environment of their own, in which JAX and PyTorch share one CUDA 13 and one cuDNN.
ifeq ($(shell command -v nvidia-smi),)
BENCH := $(VENV)
else
BENCH := $(VENV)/gpu-bench
$(BENCH)/.installed-bench: pyproject.toml
	$(PYTHON) -m venv $(BENCH)
	$(BENCH)/bin/python -m pip install --quiet --editable ".[bench,cuda13]"
	touch $@
endif

# DATA is a VOC folder and PROPOSALS its boxes. Without them the photos are generated. CKPT is a run of the default recipe.
DATA =
PROPOSALS =
CKPT =
bench: $(BENCH)/.installed-bench
	$(BENCH)/bin/python -m benchmarks.predict $(if $(DATA),--data "$(DATA)") $(if $(CKPT),--ckpt "$(CKPT)")
	$(BENCH)/bin/python -m benchmarks.close_ups $(if $(DATA),--data "$(DATA)")
	$(BENCH)/bin/python -m benchmarks.classes owl
	$(BENCH)/bin/python -m benchmarks.classes dinov2
	$(BENCH)/bin/python -m benchmarks.dinov2 $(if $(DATA),--data "$(DATA)")
	$(BENCH)/bin/python -m benchmarks.run $(if $(DATA),--data "$(DATA)") $(if $(PROPOSALS),--proposals "$(PROPOSALS)") $(ARGS)

chain: $(VENV)/.installed
	$(BIN)/python -m benchmarks.demo_chain runs/chain

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
