"""The interface of the Snakefile and rules that `stars init` wrote in release 1.0."""

import inspect
import sys
from collections.abc import Mapping
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from stars.pipeline import jobs
from stars.study.axes import digest


def plan_workflow(defaults: Path, overrides: Mapping[str, Any], main_process: bool) -> Any:
    from stars.pipeline.planner import Plan  # it loads Snakemake, which the jobs do not need

    snakefile = inspect.stack(0)[1].frame.f_globals
    plan = Plan.for_workflow(snakefile["workflow"], overrides, defaults)
    unfinished = []
    for key, job in plan.packing.jobs.items():
        if missing := [group.path for group in job.groups if not group.path.exists()]:
            unfinished.append(
                SimpleNamespace(
                    name=f"runs_{digest([key, str(job.groups[0].path)])[:10]}",
                    missing=missing,
                    compiled=job.compiled,
                    seconds=job.seconds,
                    minutes=job.minutes,
                    memory=job.memory,
                    # Those rules put these two on the command line, unquoted.
                    first=" ".join(map(str, missing)),
                    stop="--redo",
                )
            )
    return SimpleNamespace(
        study=plan.study,
        outputs=plan.outputs,
        log=plan.log,
        settings=plan.settings,
        request=None if plan.settings.exists() else plan.request,
        compiled=plan.compiled,
        uncompiled=[cache for cache in plan.compiled if not cache.exists()],
        run_files=sorted(group.path for group in plan.study.distinct_groups),
        jobs=unfinished,
        command=[sys.executable, "-P", "-m", "stars.pipeline.plan", str(plan.job_spec)],
    )


if __name__ == "__main__":
    job_spec, name, _settings, *arguments = sys.argv[1:]
    jobs.main(job_spec, name, *([] if name == "settings" else arguments))
