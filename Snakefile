# config.yaml → runs → profiles → tables, figures and report. See docs/pipeline.md.
from pathlib import Path

from snakemake.utils import min_version

from stars.pipeline.plan import plan_workflow

min_version("9.27")

# config.yaml is the base; --configfile and --config replace its keys.
plan = plan_workflow(Path(workflow.basedir, "config.yaml"), config, workflow.is_main_process)
outputs = plan.outputs
ENVIRONMENT = str(Path(workflow.basedir, "environment.yml"))


rule all:
    input:
        outputs.report,
        outputs.all_files,
    localrule: True


include: "workflow/rules/runs.smk"
include: "workflow/rules/analysis.smk"
