"""One pass over the run files, whose returned values go into the summary."""

from collections.abc import Iterator
from typing import Any

from stars._files import write_archive
from stars.analysis.collect import write_collected
from stars.analysis.outputs import Outputs
from stars.analysis.table_formats import write_csv
from stars.experiment.answers import computed_runs, gather
from stars.experiment.stored_rows import Returned
from stars.experiment.study import Study, budget_text

PLACE = ("problem", "n", "noise", "distribution", "sigma", "seed", "variant", "budget")
VALUES = ("f0", "f_best", "f_final")
ORIGIN = ("stored", "file")
RUN_COLUMNS = (*PLACE, "evaluations", *VALUES, "final_stderr", "failure", *ORIGIN, "cut_off")


def collect_returned(study: Study) -> None:
    outputs, computed = Outputs(study), list(computed_runs(study))
    returned = gather(study, computed)
    if study.has_profiles:
        write_collected(study, returned=returned._asdict())
    else:
        write_csv(outputs.runs, RUN_COLUMNS, _run_rows(returned, computed))
        write_archive(outputs.summary, {"returned": returned._asdict()}, {})


def _run_rows(returned: Returned, computed: list[dict[str, Any]]) -> Iterator[dict[str, Any]]:
    """In each problem's own sign."""
    stored = (
        answer._asdict() | answer.noise._asdict() | {"stored": True}
        for answer in returned.answers[len(computed) :]
    )
    for run in [*computed, *stored]:
        problem = returned.problems[run["problem"]]
        row = {"stored": False, "f0": problem["f0"], "n": problem["n"]} | run
        row |= {"problem": problem["label"], "budget": budget_text(run["budget"])}
        yield row | {key: 0.0 - row[key] for key in VALUES if key in row and problem["maximize"]}
