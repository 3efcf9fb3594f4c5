"""Studies whose runs are made up, and studies that are run without Snakemake."""

from types import SimpleNamespace

import numpy as np

import stars
from stars.pipeline import jobs
from stars.pipeline.config import resolve_study
from stars.pipeline.loading import LoadedStudy
from stars.runs.facts import gather
from stars.runs.runner import compute


def made_up(study, outcome):
    """`outcome(run)` gives f0, the progress as {evaluations: f}, f_final and maybe a failure."""
    runs = []
    for group in study.groups:
        for seed in group.seeds:
            place = {
                key: getattr(group, key) for key in ("noise", "distribution", "sigma", "budget")
            }
            place |= {"transform": group.transform, "variant": group.variant.name, "seed": seed}
            run = SimpleNamespace(**place, problem=group.problem.label, n=group.problem.n)
            f0, progress, f_final, *failure = outcome(run)
            best = np.array([f0, *progress.values()], dtype=float)
            runs.append(
                place
                | {"problem": group.problem.identity, "f0": f0, "f_final": float(f_final)}
                | {"reached_at": np.array([0, *progress]), "best": best, "f_best": best[-1]}
                | {"failure": "".join(failure), "cut_off": False, "evaluations": 1}
                | {"final_stderr": 0.0, "gain_stderr": 0.0}
            )
    return LoadedStudy(study, gather(study, []), runs)


def run_study(config):
    study = resolve_study(config)
    compute([group for group in study.distinct_groups if not group.path.exists()])
    jobs.collect(study)
    return stars.load_study(study.folder)
