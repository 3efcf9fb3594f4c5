# config.yaml → runs → profiles → tables, figures and report. See docs/reference/command-line.md.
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
RUN_FILES = expand(RUN_FILE, zip, **plan.grid)

# What is made of the runs. stars/report/outputs.py lists the names, and when each applies.
STUDY = plan.study.folder  # results/NAME
TABLE = STUDY / "tables/{name}.{format}"
FIGURE = STUDY / "figures/{name}.{format}"
PROBLEM_FIGURE = STUDY / "figures/problems/{name}.{format}"
TEXT, IMAGE = ["csv", "md", "tex"], ["pdf", "png"]

SUMMARY = STUDY / ".work/summary.npz"
SCORES = [STUDY / "runs.csv", STUDY / "profiles.csv"]
STORED_RESULTS = [STUDY / "returned.json.gz"] if plan.study.scores_returned else []
TABLES = expand(TABLE, name=plan.names("tables"), format=TEXT)
TABLE_1 = expand(TABLE, name=plan.names("problem_table"), format=TEXT)
FIGURE_1 = expand(STUDY / "figure1.{format}", format=IMAGE) if plan.study.default_figures else []
FIGURES = expand(FIGURE, name=plan.names("figures"), format=IMAGE)
PROBLEM_FIGURES = expand(PROBLEM_FIGURE, name=plan.names("convergence"), format=IMAGE)
THEORY = expand(TABLE, name=["alignment", "complexity"], format=TEXT)
THEORY += expand(FIGURE, name="theory", format=IMAGE)

OUTPUTS = SCORES + STORED_RESULTS + TABLES + TABLE_1 + FIGURE_1 + FIGURES + PROBLEM_FIGURES
OUTPUTS += [STUDY / "provenance.json"] + (THEORY if plan.study.theory else [])


onstart:
    plan.show_time_left()


rule all:
    """The whole study."""
    input:
        STUDY / "report.html",
        OUTPUTS,
        RUN_FILES,
    localrule: True
    message:
        "Done: {input[0]}"


include: "workflow/rules/runs.smk"
include: "workflow/rules/analysis.smk"
