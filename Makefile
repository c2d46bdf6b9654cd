# Each target does its own set-up, in the virtual environment VENV.
PYTHON ?= python3
VENV ?= .venv
RUN = "$(abspath $(VENV))/bin/python"
PIP = $(RUN) -m pip install --quiet --disable-pip-version-check

# A copy of ACTG175 beside the repository saves a download.
export OTRINFER_ACTG175 ?= $(abspath $(wildcard ../shared/data/ACTG175.txt))

.PHONY: demo test lint docs vignettes validation benchmarks

demo: $(VENV)/.with-plain
	@$(RUN) vignettes/demo.py

test: $(VENV)/.with-test $(VENV)/.with-r
	$(RUN) -m pytest -n auto --maxprocesses 4 --dist worksteal

lint: $(VENV)/.with-lint $(VENV)/.with-word
	$(RUN) -m ruff check .
	$(RUN) -m ruff format --check .
	$(RUN) -m mypy

docs: $(VENV)/.with-word
	$(RUN) -m docs

vignettes: $(VENV)/.with-docs $(VENV)/.with-r
	$(RUN) -m vignettes.build $(ARGS)

validation: $(VENV)/.with-plot
	$(RUN) -m validation $(ARGS)

benchmarks: $(VENV)/.with-bench $(VENV)/.with-r
	$(RUN) -m benchmarks $(ARGS)

$(VENV)/.with-plain: pyproject.toml
	$(PYTHON) -m venv "$(VENV)"
	$(PIP) -e .
	@touch "$@"

# rpy2 is compiled against R. Without it, whatever needs it says so.
# pip cannot upgrade it from 3.5 in place, so any earlier copy goes first.
$(VENV)/.with-r: $(VENV)/.with-plain
	@$(RUN) -m pip uninstall -qqq --yes rpy2 rpy2-rinterface rpy2-robjects
	@if command -v Rscript >/dev/null && $(PIP) -e ".[r]"; then touch "$@"; \
	else echo "Going on without rpy2, which needs R and its headers."; fi

$(VENV)/.with-%: $(VENV)/.with-plain
	$(PIP) -e ".[$*]"
	@touch "$@"
