PYTHON ?= python3
CORES ?= all
# Passed on to Snakemake, as in: make ARGS="--config seeds=5"
ARGS ?=

RUN := .venv/bin/python -m
READY := .venv/installed
# SimOpt needs an older NumPy than the SLURM plugin does, so it has an environment of its own.
RUN_SIMOPT := .venv-simopt/bin/python -m
READY_SIMOPT := .venv-simopt/installed
STUDIES := quick small rough qaoa peers field costly constraints residuals integers scaling noise theory
SIMOPT_STUDIES := simulators simopt-constraints simopt-integers

.PHONY: all $(STUDIES) $(SIMOPT_STUDIES) reference stale test test-simopt test-slurm lint laws bench setup

all: $(READY)
	$(RUN) snakemake --cores $(CORES) $(ARGS)

$(STUDIES): $(READY)
	$(RUN) snakemake --cores $(CORES) --configfile workflow/studies/$@.yaml $(ARGS)

$(SIMOPT_STUDIES): $(READY_SIMOPT)
	$(RUN_SIMOPT) snakemake --cores $(CORES) --configfile workflow/studies/$@.yaml $(ARGS)

# Copies finished studies to results/reference, as in: make reference STUDY="small rough"
reference: $(READY)
	$(RUN) stars.pipeline.refresh $(STUDY) $(ARGS)

# Lists the references whose code has changed since they were made.
stale: $(READY) $(READY_SIMOPT)
	$(RUN) stars.pipeline.stale paper $(filter-out quick,$(STUDIES)); status=$$?; \
	$(RUN_SIMOPT) stars.pipeline.stale $(SIMOPT_STUDIES) && exit $$status

# Hundreds of processes import the package, so it is compiled once.
test: $(READY)
	$(RUN) compileall -q src
	OPENBLAS_NUM_THREADS=1 $(RUN) pytest --numprocesses auto --maxprocesses 8 --dist worksteal

test-simopt: $(READY_SIMOPT)
	$(RUN_SIMOPT) pytest tests/test_simopt.py tests/test_config.py -k "simopt or simulators"

test-slurm: $(READY)
	bash tests/slurm/run.sh .venv/bin

lint: $(READY)
	$(RUN) ruff check .
	$(RUN) ruff format --check .
	$(RUN) mypy
	.venv/bin/snakefmt --check Snakefile workflow

laws: $(READY)
	.venv/bin/python benchmarks/laws.py $(ARGS)

bench: $(READY)
	.venv/bin/python benchmarks/pipeline.py --cores $(CORES) $(ARGS)

setup: $(READY)

# The marker comes last, so an interrupted set-up starts afresh.
$(READY): requirements.txt pyproject.toml
	$(install)

$(READY_SIMOPT): requirements-simopt.txt pyproject.toml
	$(install)

define install
@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "stars needs Python 3.11 or later: make PYTHON=python3.11")'
test -f $@ || $(PYTHON) -m venv --clear $(@D)
rm -f $@
$(@D)/bin/python -m pip install --quiet --requirement $<
$(@D)/bin/python -m pip install --quiet --no-deps --editable .
touch $@
endef
