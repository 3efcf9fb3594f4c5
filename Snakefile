# config.yaml → runs → profiles → tables, figures and report. See docs/pipeline.md.
from snakemake.utils import min_version

from stars.pipeline.planner import Plan

min_version("9.27")

# The experiment: problem × variant × transform × noise × distribution × σ × budget × block of seeds.
# A problem, a variant or a transform ends in a digest of its settings and code, so a file that
# exists is up to date, and all studies share the files. The transform `none` is empty.
RUN_FILE = (
    "results/runs/{problem}/{variant}/"
    "{transform}{noise}-{distribution}-sigma{sigma}-budget{budget}-seeds{seeds}.npz"
)

# config.yaml is the base; --configfile and --config replace its keys.
plan = Plan.for_workflow(workflow, config, run_file=RUN_FILE)
outputs = plan.outputs
RUN_FILES = expand(RUN_FILE, zip, **plan.grid)


onstart:
    plan.show_time_left()


rule all:
    """The whole study."""
    input:
        outputs.report,
        outputs.all_files,
        RUN_FILES,
    localrule: True
    message:
        "Done: {input[0]}"


include: "workflow/rules/runs.smk"
include: "workflow/rules/analysis.smk"
