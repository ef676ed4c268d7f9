# Each target installs what it needs into .venv on first use.
BIN := .venv/bin
OLDEST := .venv/oldest
PINS := pins/tested.txt
OLDEST_PINS := pins/oldest.txt
OLDEST_PYTHON := 3.11
MODEL := .venv/model
MODEL_PINS := pins/model.txt

# These reach every kernel and every library that we depend on, and take little time.
SHORT_SUITE := tests/manual/test_docstrings.py tests/releases/test_old_stores.py tests/engine/test_cluster.py \
	tests/kernels/test_internals.py $(patsubst %,tests/data/test_%.py,exports observations round_trips tables text times)

# The tests start many processes, each of which would otherwise compile all that it imports.
unexport PYTHONDONTWRITEBYTECODE

UV_INSTALL := $(BIN)/uv pip install --quiet --build-constraints $(PINS)
# Only through these variables do the pins reach the build backend: the first in an older pip, the second in a newer.
PIP_INSTALL := PIP_CONSTRAINT=$(PINS) PIP_BUILD_CONSTRAINT=$(PINS) $(BIN)/pip install --quiet
RESOLVE := $(BIN)/uv pip compile --quiet --universal --python-version $(OLDEST_PYTHON) --no-annotate \
	--custom-compile-command 'make pins' pyproject.toml

.PHONY: install pins demo test test-oldest test-model lint benchmark

install: .venv/installed

$(BIN)/uv:
	python3 -m venv .venv
	$(PIP_INSTALL) uv

# uv is much quicker, but does not read pip's settings, such as a private index.
.venv/installed: pyproject.toml $(PINS) | $(BIN)/uv
	$(UV_INSTALL) --python $(BIN)/python --constraints $(PINS) uv --editable '.[dev]' || $(PIP_INSTALL) uv --editable '.[dev]'
	touch $@

# Keeps every pin that pyproject.toml still allows. `make pins UPGRADE=--upgrade` takes the newest releases instead.
# The real model runs on the tested libraries, except for two of which PyTorch needs other releases.
pins: | $(BIN)/uv
	$(RESOLVE) $(UPGRADE) --extra dev --group installers --output-file $(PINS)
	grep -E '^(hypothesis|openpyxl|pytest)==' $(PINS) | $(RESOLVE) - $(UPGRADE) --extra cjk --extra sklearn \
		--resolution lowest-direct --only-binary :all: --output-file $(OLDEST_PINS)
	grep -Ev '^(mpmath|setuptools)==' $(PINS) | $(RESOLVE) $(UPGRADE) --extra embeddings --group model \
		--constraints - --output-file $(MODEL_PINS)

demo: install
	$(BIN)/dnrm demo --overwrite

test: install
	$(BIN)/python tests/support/browser.py
	$(BIN)/python tests/support/compile.py
	$(BIN)/pytest -n auto --dist worksteal

# The built package on the lowest Python and libraries that pyproject.toml allows. Their Numba must compile the kernels
# afresh, so the same run checks the bounds of every index. Old libraries warn of each other, which is no fault of ours.
test-oldest: install
	rm -rf $(OLDEST)
	$(BIN)/uv venv --quiet --python $(OLDEST_PYTHON) $(OLDEST)
	$(UV_INSTALL) --python $(OLDEST) --requirements $(OLDEST_PINS) --reinstall-package dnrm .
	NUMBA_BOUNDSCHECK=1 $(OLDEST)/bin/pytest -p no:cacheprovider -W ignore::DeprecationWarning $(SHORT_SUITE)

# The one test that needs PyTorch, in an environment of its own. pip installs PyTorch, because it takes the small CPU
# build wherever its settings offer one.
test-model: install
	rm -rf $(MODEL)
	$(BIN)/uv venv --quiet --python $(BIN)/python $(MODEL)
	$(BIN)/pip --python $(MODEL) install --quiet --no-compile --no-deps --constraint $(MODEL_PINS) torch
	$(UV_INSTALL) --python $(MODEL) --constraints $(MODEL_PINS) pytest '.[embeddings]'
	$(MODEL)/bin/pytest -p no:cacheprovider tests/data/real_model.py

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

benchmark: install
	$(BIN)/pip install --quiet --editable '.[bench]'
	$(BIN)/python benchmarks/topics.py
