PYTHON ?= python3
CORES ?= all
# Passed on to Snakemake, as in: make ARGS="--config seeds=5"
ARGS ?=

RUN := .venv/bin/python -m
# This installs what the paper's study needs, and $(READY)-NAME adds the extra NAME.
READY := .venv/installed
EVERY_EXTRA := $(addprefix $(READY)-,dev docs peers field outputs cutest bbob s2mpj)
# SimOpt needs an older NumPy than the SLURM plugin does, so it has an environment of its own.
RUN_SIMOPT := .venv-simopt/bin/python -m
READY_SIMOPT := .venv-simopt/installed
STUDIES := quick small rough qaoa peers field costly constraints residuals integers scaling noise theory
SIMOPT_STUDIES := simulators simopt-constraints simopt-integers

# Two pips must not write to one environment at once.
.NOTPARALLEL:
.PHONY: all $(STUDIES) $(SIMOPT_STUDIES) reference stale test test-all test-simopt test-slurm lint docs laws regress bench setup

all: $(READY)
	$(RUN) snakemake --cores $(CORES) $(ARGS)

$(STUDIES): $(READY)
	$(RUN) snakemake --cores $(CORES) --configfile workflow/studies/$@.yaml $(ARGS)

# What each study's problems need, and its peers if they are computed.
small rough qaoa peers field constraints residuals integers: $(READY)-peers
field costly: $(READY)-field
residuals integers: $(READY)-outputs

$(SIMOPT_STUDIES): $(READY_SIMOPT)
	$(RUN_SIMOPT) snakemake --cores $(CORES) --configfile workflow/studies/$@.yaml $(ARGS)

# Copies finished studies to results/reference, as in: make reference STUDY="small rough"
reference: $(READY)
	$(RUN) stars.pipeline.refresh $(STUDY) $(ARGS)

# Lists the references whose code has changed since they were made.
stale: $(READY)-peers $(READY)-field $(READY_SIMOPT)
	$(RUN) stars.pipeline.stale paper $(filter-out quick,$(STUDIES)); status=$$?; \
	$(RUN_SIMOPT) stars.pipeline.stale $(SIMOPT_STUDIES) && exit $$status

# Hundreds of processes import the package, so it is compiled once.
define pytest
$(RUN) compileall -q src
OPENBLAS_NUM_THREADS=1 $(RUN) pytest --numprocesses auto --maxprocesses 8
endef

test: $(READY)-dev $(READY)-peers
	$(pytest) --dist loadfile -m "not slow"

test-all: $(EVERY_EXTRA)
	$(pytest) --dist worksteal

test-simopt: $(READY_SIMOPT)
	$(RUN_SIMOPT) pytest tests/problems/test_simopt.py tests/study/test_config.py tests/peers/test_every_peer.py -k "simopt or simulators"

test-slurm: $(READY)
	bash tests/slurm/run.sh .venv/bin

lint: $(READY)-dev
	$(RUN) ruff check .
	$(RUN) ruff format --check .
	$(RUN) mypy
	.venv/bin/lint-imports --no-cache
	.venv/bin/snakefmt --check Snakefile workflow

# Every page is read afresh, since Sphinx would not repeat the warnings of an unchanged one.
docs: $(READY)-docs
	$(RUN) sphinx --quiet --fresh-env --fail-on-warning --doctree-dir docs/_build/doctrees docs docs/_build/html

laws: $(READY)
	.venv/bin/python benchmarks/laws.py $(ARGS)

# Compares the solver with another commit's, as in: make regress COMMIT=15f42cf
regress: $(READY)
	.venv/bin/python benchmarks/regress.py $(COMMIT) $(ARGS)

bench: $(READY)
	.venv/bin/python benchmarks/pipeline.py --cores $(CORES) $(ARGS)

setup: $(EVERY_EXTRA)

# The marker comes last, so an interrupted set-up starts afresh.
$(READY): requirements.txt pyproject.toml
	$(environment)
	.venv/bin/python scripts/install.py $<
	touch $@

$(READY)-%: $(READY)
	.venv/bin/python scripts/install.py requirements.txt $*
	touch $@

$(READY_SIMOPT): requirements-simopt.txt pyproject.toml
	$(environment)
	$(@D)/bin/python -m pip install --quiet --requirement $<
	$(@D)/bin/python -m pip install --quiet --no-deps --editable .
	touch $@

define environment
@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "stars needs Python 3.11 or later: make PYTHON=python3.11")'
test -f $@ || $(PYTHON) -m venv --clear $(@D)
rm -f $@
endef
