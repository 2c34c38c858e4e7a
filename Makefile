# Each target makes the virtual environment first, if it has to.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# In the default mode, a clone called lainiotis would hide the package from its parent folder.
EDITABLE := --config-settings editable_mode=compat -e

.PHONY: demo test test-slow test-servers test-cluster test-packaging lint bench clean

demo: $(VENV)/.product
	$(BIN)/lainiotis demo

test: $(VENV)/.tools
	$(BIN)/python -m pytest --numprocesses 2 --dist loadfile

test-slow: $(VENV)/.tools
	$(BIN)/python -m pytest --numprocesses 2 --dist loadfile -m slow

# MQTT and several servers, and then the store's and the service's tests once more, on PostgreSQL.
test-servers: $(VENV)/.tools
	$(BIN)/python -m pytest --numprocesses 2 --dist loadfile -m servers tests/servers
	$(BIN)/python -m pytest --numprocesses 2 --dist loadfile --postgres \
		tests/central tests/front_end/test_api.py tests/test_client.py tests/cli/test_operations.py

test-cluster: $(VENV)/.tools
	$(BIN)/python -m pytest -m cluster

test-packaging: $(VENV)/.tools
	$(BIN)/python -m pytest -m packaging

lint: $(VENV)/.tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(VENV)/.tools $(VENV)/.dynamax
	$(BIN)/python -m benchmarks --dynamax $(VENV)/dynamax/bin/python $(ARGS)

clean:
	rm -rf $(VENV) build dist *.egg-info

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit("lainiotis needs Python 3.11 or later. Try: make PYTHON=python3.11" if sys.version_info < (3, 11) else 0)'
	$(PYTHON) -m venv $(VENV) || (rm -rf $(VENV); exit 1)

$(VENV)/.product: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing lainiotis into $(VENV). This takes a minute or two."
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt $(EDITABLE) .
	@touch $@

$(VENV)/.tools: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing lainiotis and its test tools into $(VENV). This takes a few minutes."
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt $(EDITABLE) '.[dev]'
	@touch $(VENV)/.product $@

# JAX would hold NumPy and SciPy to versions of its own.
$(VENV)/.dynamax: benchmarks/dynamax.txt | $(BIN)/python
	$(PYTHON) -m venv $(VENV)/dynamax
	$(VENV)/dynamax/bin/python -m pip install --quiet --disable-pip-version-check -r benchmarks/dynamax.txt
	@touch $@
