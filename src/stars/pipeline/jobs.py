"""The jobs of the workflow: `python -m stars.pipeline.jobs ORDER JOB [ARGUMENT ...]`.

Each imports what it needs itself, so that computing runs loads no pandas, Matplotlib or SciPy.
"""

import os
import signal
import sys
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

from stars._errors import StarsError
from stars._files import write_text
from stars.pipeline.job_spec import Order
from stars.report.outputs import Outputs
from stars.study.digests import check_unchanged
from stars.study.study import Study

if TYPE_CHECKING:
    from stars.analysis.results import Results

STOPPED = (
    "the job was stopped from outside. The run files that it finished stay. If it ran out of time "
    "on a cluster, raise time_factor in the config."
)


def compile_cutest(study: Study, cache: str) -> None:
    from stars.problems.cutest import compile_problem
    from stars.study.problem_kinds import load_problem
    from stars.study.transforms import check_transforms
    from stars.study.variant_kinds import check_fit

    spec = next(
        problem for problem in study.problems if problem.cutest_cache.name == Path(cache).name
    )
    check_unchanged(spec.sources)
    compile_problem(spec.source["cutest"], spec.source["params"], spec.cutest_cache)
    problem = load_problem(spec)
    check_transforms(study, spec, problem)
    for variant in study.variants:
        if "algorithm" in variant.solver:
            check_fit(variant.solver, f"{variant.name} on {spec.label}", problem.n)


def runs(study: Study, *arguments: str) -> None:
    """`FILE ... --redo FILE ...`: the first if they are missing, the others in any case."""
    from stars.runs.runner import compute

    signal.signal(signal.SIGTERM, _stopped)
    split = arguments.index("--redo")
    missing = [cell for cell in study.cells_at(arguments[:split]) if not cell.path.exists()]
    forced = study.cells_at(arguments[split + 1 :])
    compute(missing + forced, forced)


def _stopped(*_: object) -> None:
    sys.exit(f"Error: {STOPPED}")


def collect(study: Study) -> None:
    from stars.report.collect import write_collected

    write_collected(study)


def _results(study: Study) -> "Results":
    from stars.pipeline.loading import load_folder

    return load_folder(study.folder)


def problem_table(study: Study) -> None:
    from stars.analysis.problem_table import problem_facts
    from stars.analysis.steps import step_warnings
    from stars.report.formats import write_table

    facts = problem_facts(study)
    for problem in study.problems:
        check_unchanged(problem.sources)
    write_table(Outputs(study).table("table1"), facts)
    for warning in step_warnings(study, facts):
        print(f"Warning: {warning}")


def theory(study: Study) -> None:
    from stars.analysis.theory import alignment, complexity
    from stars.report.formats import write_table
    from stars.report.theory_figure import write_theory_figure

    outputs, aligned, iterations = Outputs(study), alignment(), complexity()
    write_table(outputs.table("alignment"), aligned)
    write_table(outputs.table("complexity"), iterations)
    write_theory_figure(outputs.figure("theory"), aligned, iterations)


def tables(study: Study) -> None:
    from stars.report.tables import write_tables

    write_tables(_results(study))


def figures(study: Study) -> None:
    from stars.report.figures import write_figures

    write_figures(_results(study))


def convergence(study: Study) -> None:
    from stars.report.convergence_figures import write_convergence_figures

    write_convergence_figures(_results(study))


def provenance(study: Study) -> None:
    from stars.pipeline.provenance import describe

    write_text(Outputs(study).provenance, describe(study))


def html_report(study: Study) -> None:
    from stars.report.page import write_report

    write_report(_results(study))


JOBS: list[Callable[..., None]] = [
    compile_cutest,
    runs,
    collect,
    problem_table,
    theory,
    tables,
    figures,
    convergence,
    provenance,
    html_report,
]


def main(path: str, name: str, *arguments: str) -> None:
    try:
        order = Order.read(Path(path))
        order.enter()
        if name == "settings":
            from stars.pipeline.manifest import replace_entry

            replace_entry(order)
        else:
            next(job for job in JOBS if job.__name__ == name)(order.study, *arguments)
    except StarsError as error:
        sys.exit(f"Error: {error}")
    except KeyboardInterrupt:
        sys.exit("Interrupted.")
    print(f"Finished after {sum(os.times()[:4]):.2f} CPU-seconds.", file=sys.stderr)


if __name__ == "__main__":
    main(*sys.argv[1:])
