PYTHON ?= python3
EXTRAS ?= dev,zambezi
# The extras ipopt and mumps compile against system libraries; add them where those are installed.
LOWEST_EXTRAS ?= dev,zambezi,qdldl,pardiso,umfpack,osqp,qpsolvers,dask
BIN := .venv/bin
INSTALLED := .venv/installed-$(EXTRAS)
LOWEST := .venv-lowest
LOWEST_INSTALLED := $(LOWEST)/installed-$(LOWEST_EXTRAS)
PARALLEL := -n auto --maxprocesses 4 --dist worksteal
# These run with each index in compiled code checked, and all but the first also without.
CHECKED := tests/test_within_bounds.py tests/test_one_call.py tests/test_kinks.py tests/core/solver/test_solver.py \
	tests/plugins/matrix/test_lqdocp.py tests/plugins/qp/test_interior_point.py tests/plugins/hessian/test_updates.py \
	tests/plugins/hessian/test_gauss_newton.py tests/tools/test_real_time.py

.PHONY: demo test test-lowest lint reference site pictures

demo: $(INSTALLED)
	$(BIN)/docp solve examples/zambezi.toml

test: $(INSTALLED)
	$(BIN)/pytest $(PARALLEL) --ignore tests/test_within_bounds.py
	DOCP_CHECK_BOUNDS=1 $(BIN)/pytest $(PARALLEL) $(CHECKED)

# The tests, with every declared dependency at its floor.
test-lowest: $(LOWEST_INSTALLED)
	$(LOWEST)/bin/pytest $(PARALLEL)

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/python .ci/import_circles.py

reference: $(INSTALLED)
	$(BIN)/python docs/make_reference.py > docs/reference.md

# The manual, in site/. A broken link or anchor, or a page that the navigation lacks, is an error.
site: $(INSTALLED)
	$(BIN)/mkdocs build --strict

pictures: $(INSTALLED)
	$(BIN)/python docs/run_page.py

$(INSTALLED): pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable ".[$(EXTRAS)]"
	touch $@

$(LOWEST_INSTALLED): pyproject.toml
	$(PYTHON) -m venv --clear $(LOWEST)
	$(LOWEST)/bin/pip install --quiet uv
	$(LOWEST)/bin/uv pip install --quiet --compile-bytecode --python $(LOWEST) --resolution lowest-direct \
		--editable ".[$(LOWEST_EXTRAS)]"
	touch $@
