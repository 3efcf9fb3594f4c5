"""Studies whose runs are made up, and studies that are run without Snakemake."""

from types import SimpleNamespace

import numpy as np

import stars
from stars.analysis.results import Results
from stars.pipeline import jobs
from stars.runs.facts import gather
from stars.runs.runner import compute
from stars.study.config import load_study


def made_up(study, outcome):
    """`outcome(run)` gives f0, the progress as {evaluations: f}, f_final and maybe a failure."""
    runs = []
    for cell in study.cells:
        for seed in cell.seeds:
            place = {
                key: getattr(cell, key) for key in ("noise", "distribution", "sigma", "budget")
            }
            place |= {"transform": cell.transform, "variant": cell.variant.name, "seed": seed}
            run = SimpleNamespace(**place, problem=cell.problem.label, n=cell.problem.n)
            f0, progress, f_final, *failure = outcome(run)
            best = np.array([f0, *progress.values()], dtype=float)
            runs.append(
                place
                | {"problem": cell.problem.identity, "f0": f0, "f_final": float(f_final)}
                | {"reached_at": np.array([0, *progress]), "best": best, "f_best": best[-1]}
                | {"failure": "".join(failure), "cut_off": False, "evaluations": 1}
                | {"final_stderr": 0.0, "gain_stderr": 0.0}
            )
    return Results(study, gather(study, []), runs)


def run_study(config):
    study = load_study(config)
    compute([cell for cell in study.stored_cells if not cell.path.exists()])
    jobs.collect(study)
    return stars.load_study(study.folder)
