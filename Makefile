PYTHON ?= python3
VENV ?= .venv
OUT ?= out
RUN ?= runs
BIN := $(VENV)/bin

DEMO = sample_images/demo
PICTURES = $(DATA)/train
# New weights must also beat those of this commit, so that small losses cannot add up.
BASELINE = bfa9c98
# Each process of training uses one thread. Page faults slow it down, so glibc is told to keep the
# memory that is freed.
TRAIN := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 \
	GLIBC_TUNABLES=glibc.malloc.hugetlb=1:glibc.malloc.trim_threshold=4000000000:glibc.malloc.mmap_max=0 \
	$(BIN)/python -m

.PHONY: help denoise demo test test-lowest lint wheel reproduce benchmark fitted-prior data weights promote \
	clean needs-data
.PRECIOUS: $(VENV)/.with-%

help: ## List the targets
	@awk -F ':.*## ' '/^[a-z-]+:.*## / { printf "  %-13s %s\n", $$1, $$2 }' Makefile

denoise: $(VENV)/.installed ## Denoise one file: IN=file OUT_FILE=file
	$(BIN)/wpdenoise denoise "$(or $(IN),$(error Give IN=file))" "$(or $(OUT_FILE),$(error Give OUT_FILE=file))"

demo: $(VENV)/.installed ## Denoise the README's samples into out/demo
	$(BIN)/wpdenoise denoise $(DEMO)/portrait.jpg $(DEMO)/micrograph.png --out-dir $(OUT)/demo
	$(BIN)/wpdenoise denoise $(DEMO)/recording.tif --out-dir $(OUT)/demo --along t
	$(BIN)/python -m experiments.before_after $(DEMO) $(OUT)/demo $(OUT)/demo/before-after.png
	@echo "Look at $(OUT)/demo/before-after.png"

test: $(VENV)/.with-test ## Run the tests
	$(BIN)/python -m compileall -q wpdenoise
	$(BIN)/python -m pytest --numprocesses 2

test-lowest: ## Run the tests with the lowest versions that pyproject.toml allows
	$(PYTHON) -m venv $(OUT)/lowest
	$(OUT)/lowest/bin/python -m pip install --quiet uv
	$(OUT)/lowest/bin/uv pip install --quiet --python $(OUT)/lowest --resolution lowest-direct --editable ".[test]"
	$(OUT)/lowest/bin/python -m pytest --numprocesses 2

lint: $(VENV)/.with-lint ## Run ruff and mypy, and check the direction of imports
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

wheel: $(VENV)/.installed ## Build a wheel into dist/
	$(BIN)/python -m pip wheel --quiet --no-deps --wheel-dir dist .

reproduce: $(VENV)/.with-plots ## Run the paper's experiments into out/reproduce [CIFAR=folder]
	$(BIN)/python -m experiments.reproduce "$(or $(CIFAR),sample_images/clean)" $(OUT)/reproduce

benchmark: needs-data $(VENV)/.with-plots $(VENV)/.with-peers $(VENV)/.with-zarr $(if $(BM3D),$(VENV)/.with-bm3d) ## Measure every figure into out/benchmark: DATA=folder [BM3D=1] [PARTS=...]
	$(BIN)/python -m experiments.benchmark "$(DATA)" $(OUT)/benchmark $(PARTS)

fitted-prior: needs-data $(VENV)/.installed ## Rebuild the bundled fitted prior: DATA=folder
	$(BIN)/wpdenoise train-means "$(PICTURES)/free" -o wpdenoise/weights/fitted.npz

data: $(VENV)/.with-training ## Fetch and prepare the training pictures: DATA=folder
	$(BIN)/python -m training.data "$(or $(DATA),$(error Give DATA=folder))/train"

weights: needs-data $(VENV)/.with-training ## Train into runs/: DATA=folder [NETWORKS=...] [FROM=folder] [MINUTES=n] [STEPS=n or small]
	$(TRAIN) training.weights "$(PICTURES)" $(RUN) $(NETWORKS) \
		--commit "$$(git describe --always --dirty 2>/dev/null || echo unknown)" \
		$(if $(FROM),--from $(FROM)) $(if $(MINUTES),--minutes $(MINUTES)) \
		$(if $(STEPS),--steps $(STEPS)) $(TRAIN_FLAGS)

promote: needs-data $(VENV)/.with-training $(VENV)/.with-peers ## Bundle the weights in runs/, if they pass the gate: DATA=folder [NETWORKS=...]
	mkdir -p $(RUN)/baseline
	git archive $(BASELINE):wpdenoise/weights | tar -x -C $(RUN)/baseline
	$(TRAIN) training.promote "$(DATA)" $(RUN)/baseline $(RUN)/weights $(NETWORKS)

clean: ## Remove the venv and the results, but not training runs
	rm -rf $(VENV) $(OUT) dist

needs-data:
	@test -d "$(DATA)" || { echo "Give DATA=folder; docs/results.md says what it holds." >&2; exit 2; }

$(VENV)/.installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.with-%: $(VENV)/.installed
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
