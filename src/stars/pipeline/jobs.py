"""The jobs of the workflow: `python -m stars.pipeline.jobs JOB_SPEC JOB [ARGUMENT ...]`.

Each imports what it needs itself, so that computing runs loads no pandas, Matplotlib or SciPy.
"""

import gc
import os
import signal
import sys
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from stars._errors import StarsError
from stars._files import write_text
from stars.pipeline.job_spec import JobSpec
from stars.pipeline.reuse import take_back
from stars.report.outputs import StudyFiles
from stars.study.digests import check_unchanged
from stars.study.study import Study

if TYPE_CHECKING:
    from stars.analysis.results import Results

STOPPED = (
    "the job was stopped from outside. The run files that it finished stay. If it ran out of time "
    "on a cluster, raise time_factor in the config."
)


def compile_cutest(study: Study, folder: str) -> None:
    from stars.study.transforms import check_transforms

    name = Path(folder).name
    spec = next(one for one in study.problems if one.compiled and one.compiled.name == name)
    check_unchanged(spec.sources)
    spec.compile()
    problem = spec.load()
    check_transforms(study, spec, problem)
    for variant in study.variants:
        variant.check_size(f"{variant.name} on {spec.label}", problem.n)


def runs(study: Study, *arguments: str) -> None:
    """`FILE ... --redo FILE ...`: the first if they are missing, the others in any case."""
    from stars.runs.runner import compute

    signal.signal(signal.SIGTERM, _stopped)
    split = arguments.index("--redo")
    missing = [group for group in study.groups_at(arguments[:split]) if not group.path.exists()]
    forced = study.groups_at(arguments[split + 1 :])
    compute(missing + forced, forced)


def _stopped(*_: object) -> None:
    sys.exit(f"Error: {STOPPED}")


def collect(study: Study) -> None:
    from stars.report.tables import write_collected

    write_collected(study)


def _results(study: Study) -> "Results":
    from stars.pipeline.loading import load_folder

    return load_folder(study.folder, compact=all(one["kind"] != "trace" for one in study.figures))


def problem_table(study: Study) -> None:
    from stars.analysis.problem_table import step_warnings
    from stars.report.formats import read_csv

    if not take_back(study, "problem_table"):
        from stars.report.tables import write_tables

        write_tables(study, "problem_table")
    for warning in step_warnings(study, read_csv(study.folder / "tables/table1.csv")):
        print(f"Warning: {warning}")


def theorems(study: Study) -> None:
    # A user may ask for these files by name, without the key `theory`.
    study = replace(study, theory=True)
    if len(take_back(study, "theory")) < len(StudyFiles(study).of_rule("theory")):
        from stars.report.figures import write_figures
        from stars.report.tables import write_tables

        write_tables(study, "theory")
        write_figures(study, "theory")


def tables(study: Study) -> None:
    from stars.analysis.selection import penalised_start_note
    from stars.report.tables import write_run_tables

    write_run_tables(results := _results(study))
    if note := penalised_start_note(results.table):
        print(f"Warning: {note}")


def figures(study: Study, rule: str = "figures") -> None:
    if len(done := take_back(study, rule)) < len(StudyFiles(study).of_rule(rule)):
        from stars.report.figures import write_figures

        write_figures(_results(study), rule, done)


def convergence(study: Study) -> None:
    figures(study, "convergence")


def provenance(study: Study) -> None:
    from stars.pipeline.provenance import provenance_json

    write_text(study.folder / "provenance.json", provenance_json(study))


def html_report(study: Study) -> None:
    from stars.report.page import write_report

    write_report(_results(study))


# By the names that the rules use, in users' Snakefiles too.
JOBS: dict[str, Callable[..., None]] = {
    "compile_cutest": compile_cutest,
    "runs": runs,
    "collect": collect,
    "problem_table": problem_table,
    "theory": theorems,
    "tables": tables,
    "figures": figures,
    "convergence": convergence,
    "provenance": provenance,
    "html_report": html_report,
}


def main(path: str, name: str, *arguments: str) -> None:
    try:
        job_spec = JobSpec.read(Path(path))
        job_spec.enter()
        if name == "settings":
            from stars.pipeline.manifest import replace_manifest

            replace_manifest(job_spec)
        else:
            JOBS[name](job_spec.study, *arguments)
    except StarsError as error:
        sys.exit(f"Error: {error}")
    except KeyboardInterrupt:
        sys.exit("Interrupted.")
    print(f"Finished after {sum(os.times()[:4]):.2f} CPU-seconds.", file=sys.stderr)


if __name__ == "__main__":
    if sys.argv[2] != "runs":
        # These jobs make millions of objects and little garbage. A run may make any amount.
        gc.set_threshold(100_000)
    main(*sys.argv[1:])
    gc.freeze()  # which spares Python a last collection over all of them
