PYTHON ?= python3
CORES ?= all
# Passed on to Snakemake, as in: make ARGS="--config seeds=5"
ARGS ?=

RUN := .venv/bin/python -m
READY := .venv/installed

.PHONY: all quick peers scaling noise theory test test-slurm lint bench setup

all: $(READY)
	$(RUN) snakemake --cores $(CORES) $(ARGS)

quick peers scaling noise theory: $(READY)
	$(RUN) snakemake --cores $(CORES) --configfile workflow/studies/$@.yaml $(ARGS)

test: $(READY)
	$(RUN) pytest

test-slurm: $(READY)
	bash tests/slurm/run.sh .venv/bin

lint: $(READY)
	$(RUN) ruff check .
	$(RUN) ruff format --check .
	$(RUN) mypy
	.venv/bin/snakefmt --check Snakefile workflow

bench: $(READY)
	.venv/bin/python benchmarks/pipeline.py --cores $(CORES) $(ARGS)

setup: $(READY)

# The marker comes last, so an interrupted set-up starts afresh.
$(READY): requirements.txt pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "stars needs Python 3.11 or later: make PYTHON=python3.11")'
	test -f $@ || $(PYTHON) -m venv --clear .venv
	rm -f $@
	$(RUN) pip install --quiet --requirement requirements.txt
	$(RUN) pip install --quiet --no-deps --editable .
	touch $@
