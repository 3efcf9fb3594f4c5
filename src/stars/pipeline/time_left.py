"""An estimate of the time that a study's runs still need, from the pace so far."""

import threading
import time
from collections.abc import Iterable
from pathlib import Path

from snakemake.logging import logger  # type: ignore[import-untyped]

from stars.pipeline.packing import Job

EVERY_SECONDS = 30


def show_time_left(jobs: Iterable[Job], root: Path) -> None:
    """From a thread, until the runs are done or Snakemake ends."""
    costs = {root / cell.path: job.seconds / len(job.cells) for job in jobs for cell in job.cells}
    threading.Thread(target=_watch, args=(_unfinished(costs),), daemon=True).start()


def _watch(costs: dict[Path, float]) -> None:
    started, total = time.monotonic(), sum(costs.values())
    while costs:
        time.sleep(EVERY_SECONDS)
        before, costs = len(costs), _unfinished(costs)
        if 0 < len(costs) < before:
            logger.info(estimate(1 - sum(costs.values()) / total, time.monotonic() - started))


def _unfinished(costs: dict[Path, float]) -> dict[Path, float]:
    return {path: cost for path, cost in costs.items() if not path.exists()}


def estimate(done: float, seconds: float) -> str:
    minutes = max(1, round(seconds * (1 - done) / done / 60))
    left = f"{minutes} min" if minutes < 120 else f"{minutes / 60:.0f} h"
    done = min(done, 0.99)
    return f"About {done:.0%} of the runs' work is done. At this pace they need {left} more."
