PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: install demo test test-oldest test-3.12 lint reference docs

install: $(VENV)/installed

$(VENV)/installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
ifdef OLDEST
	$(BIN)/pip install --quiet uv
	$(BIN)/uv pip install --quiet --compile-bytecode --python $(BIN)/python --resolution lowest-direct --editable ".[dev]"
else
	$(BIN)/pip install --quiet --editable ".[dev]"
endif
	touch $@

demo: install
	$(BIN)/python train.py experiment=quick out_dir=runs/quick
	$(BIN)/python evaluate.py table=runs/quick out_dir=runs/quick/plan

# Many tests start a Python, and each would compile the source anew where none may save that.
test: install
	$(BIN)/python -m compileall -q src
	OMP_NUM_THREADS=1 $(BIN)/pytest --numprocesses=2 --dist=loadfile

# Each dependency at the lowest version that pyproject.toml allows.
test-oldest:
	$(MAKE) test VENV=.venv-oldest OLDEST=1

test-3.12:
	$(MAKE) test VENV=.venv-3.12 PYTHON=python3.12

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

reference: install
	$(BIN)/python docs/write.py

# The manual as a site, in build/site/index.html.
docs: install
	$(BIN)/sphinx-build --quiet --fail-on-warning --conf-dir docs . build/site
