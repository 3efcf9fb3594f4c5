"""A run as plain data, in two layers.

The stable layer means the same in every release: the problem, the options, the counts, the
history, the incumbent with its estimate, the samples and the pending points. The layer "exact"
holds the rest, and serves only the revision of the algorithm that wrote it.

Points are in the algorithm's variables (see Domain), and values have the sign that is minimised.
"""

import warnings
from collections.abc import Callable
from dataclasses import fields
from itertools import groupby
from types import SimpleNamespace
from typing import Any

import numpy as np

from stars._errors import StarsError
from stars.solver import format_1
from stars.solver.algorithms import parse_options
from stars.solver.domain import Domain
from stars.solver.health import Health
from stars.solver.incumbent import Estimate, Incumbent, Moments
from stars.solver.mark import Ending, Inheritance, Mark, Standing, Task
from stars.solver.portable import by_value, picklable
from stars.solver.result import Status
from stars.solver.search import Search
from stars.solver.seeds import Seeds
from stars.solver.settings import Sense
from stars.solver.stopping import Clock, Target, Tolerance

_AFFECTS_RUNS = False

FORMAT = 2
RUN_PARTS = (Standing, Incumbent, Moments, Estimate, Health, Target, Tolerance, Ending, Inheritance)


def check_format(saved: dict[str, Any]) -> None:
    if saved["format"] not in (1, FORMAT):
        raise StarsError(f"this checkpoint has format {saved['format']}. Upgrade stars to open it.")


def take(search: Search) -> dict[str, Any]:
    run, domain, options, clock = search.run, search.domain, search.options, search.clock
    mark, standing, early = run.settled_mark(), run.standing, search.batch.early
    ending = standing.ending
    if ending is None and run.algorithm.finished and run.nfev < run.budget:
        ending = Ending(Status.CONVERGED.value, run.nfev)
    return {
        "format": FORMAT,
        "x0": domain.x0,
        "names": domain.names,
        "bounds": np.column_stack([domain.lower, domain.upper]),
        "x_scale": domain.scale,
        "log_scale": domain.log,
        "sense": dict(search.sense),
        "algorithm": search.algorithm,
        "options": {name: getattr(options, name) for name in sorted(options.model_fields_set)},
        "budget": run.budget,
        "clock": clock and [clock.max_time, clock.first, clock.used],
        "target": standing.target and standing.target.value,
        "tol": standing.tolerance and standing.tolerance.size,
        "ending": ending and list(ending),
        "stopped": search.stopped,
        "orphaned": search.orphaned,
        "nfev": search.nfev,
        "nbad": standing.health.nbad + int(np.sum(~np.isfinite(list(early.values())))),
        "history": _as_columns(run.history),
        "x": run.algorithm.point,
        "estimate": [float(number) for number in run.estimate()],
        "rng": run.rng.bit_generator.state,
        **_samples_and_pending(search),
        "exact": {
            "revision": run.algorithm.revision,
            "origin": run.origin,
            "seeds": list(search.seeds),
            "state": {f.name: _plain(getattr(mark.state, f.name)) for f in fields(mark.state)},
            "rng": mark.rng_state,
            "nfev": mark.nfev,
            "standing": _plain(mark.standing),
            "task": mark.task and list(mark.task),
            "told": np.concatenate([[], *mark.told]),
            "asked": np.array(search.batch.asked, dtype=int),
            "early": np.array(list(early.items())).reshape(-1, 2),
        },
    }


def for_pickle(search: Search, callback: Callable[..., Any] | None) -> dict[str, Any]:
    saved = take(search)
    saved["options"] = {
        name: value if picklable(value) else by_value(value)
        for name, value in saved["options"].items()
    }
    if picklable(callback):
        return saved | {"callback": callback}
    if not search.run.ended:
        warnings.warn("the callback cannot be pickled; set .callback again.", stacklevel=3)
    return saved


def restore(saved: dict[str, Any]) -> Search:
    check_format(saved)
    if saved["format"] == 1:
        saved = format_1.upgraded(saved)
    exact = saved["exact"]
    search = _blank(saved, exact["origin"] if exact else saved["x"])
    if exact and exact["revision"] == search.run.algorithm.revision:
        _continue_exactly(search, saved, exact)
    else:
        search = _blank(saved, saved["x"])
        _continue_from_stable_layer(search, saved)
    if saved["clock"]:
        search.clock = Clock(*saved["clock"])
    search.stopped, search.orphaned = saved["stopped"], saved["orphaned"]
    return search


def _blank(saved: dict[str, Any], origin: Any) -> Search:
    x0 = dict(zip(saved["names"], saved["x0"], strict=True)) if saved["names"] else saved["x0"]
    lower, upper = saved["bounds"].T
    domain = Domain(x0, SimpleNamespace(lb=lower, ub=upper), saved["x_scale"], saved["log_scale"])
    rng = np.random.Generator(np.random.SFC64())
    rng.bit_generator.state = saved["rng"]
    name, options = parse_options(saved["algorithm"], saved["options"])
    search = Search(domain, name, options, Sense.parse(saved["sense"]), rng, origin)
    search.run.budget, search.run.history = saved["budget"], _as_rows(saved["history"])
    return search


def _continue_exactly(search: Search, saved: dict[str, Any], exact: dict[str, Any]) -> None:
    run = search.run
    state = {name: _rebuilt(value, run.algorithm.parts) for name, value in exact["state"].items()}
    run.rewind(
        Mark(
            state=type(run.algorithm.state)(**state),
            rng_state=exact["rng"],
            nfev=exact["nfev"],
            nit=len(run.history),
            standing=_rebuilt(exact["standing"], RUN_PARTS),
            task=exact["task"] and Task(*exact["task"]),
            told=[exact["told"]],
        )
    )
    search.seeds = Seeds(*exact["seeds"])
    search.batch.early = {int(number): value for number, value in exact["early"].tolist()}
    if exact["asked"] is None:
        search.ask()
    else:
        search.batch.asked = exact["asked"].tolist()


def _continue_from_stable_layer(search: Search, saved: dict[str, Any]) -> None:
    run, samples, pending = search.run, saved["samples"], saved["pending"]
    run.nfev = saved["nfev"]
    run.amend(
        health=Health(saved["nbad"]),
        target=None if saved["target"] is None else Target(saved["target"]),
        tolerance=None if saved["tol"] is None else Tolerance(saved["tol"]),
        ending=saved["ending"] and Ending(*saved["ending"]),
        reported=None if np.isnan(saved["estimate"][0]) else Estimate(*saved["estimate"]),
    )
    if not run.ended:
        warnings.warn(
            "this checkpoint is from another version of the algorithm. The run goes on from its "
            "incumbent, but not on the path that it would have taken.",
            stacklevel=5,
        )
    if len(pending["points"]):
        inheritance = Inheritance(
            samples["points"], samples["values"], pending["points"], pending["seeds"]
        )
        run.amend(inheritance=inheritance)
        run.open_sheet()
        waiting = pending["waiting"]
        search.batch.asked = np.where(waiting, run.nfev + np.cumsum(waiting) - 1, -1).tolist()
    else:
        run.learn(samples["points"], samples["values"])
        run.settled_mark()


def _samples_and_pending(search: Search) -> dict[str, Any]:
    sheet, inheritance = search.run.sheet, search.run.standing.inheritance
    points, values = inheritance[:2] if inheritance else search.run.algorithm.samples()
    waiting, early = search.waiting(), search.batch.early
    pending = {"points": points[:0], "seeds": np.empty(0, int), "waiting": np.empty(0, bool)}
    if sheet is not None:
        told = [*range(sheet.first, sheet.first + sheet.filled), *early]
        points = np.vstack([points, sheet.points(sorted(told))])
        late = [early[number] for number in sorted(early)]
        values = np.concatenate([values, sheet.values[: sheet.filled], late])
        if waiting:
            pending = {
                "points": sheet.points(waiting),
                "seeds": search.seeds_of(waiting),
                "waiting": np.isin(search.batch.asked, waiting),
            }
    return {"samples": {"points": points, "values": values}, "pending": pending}


def _plain(value: Any) -> Any:
    """A state's field without its classes, which are free to move."""
    if isinstance(value, tuple):
        names = getattr(value, "_fields", map(str, range(len(value))))
        items = {name: _plain(item) for name, item in zip(names, value, strict=True)}
        return {"class": type(value).__name__, "fields": items}
    # NumPy's scalars stay what they are: Python's raise where these give infinity.
    if isinstance(value, np.generic):
        return {"class": "scalar", "value": np.array(value)}
    return value


def _rebuilt(value: Any, parts: tuple[type, ...]) -> Any:
    if not isinstance(value, dict):
        return value
    if value["class"] == "scalar":
        return value["value"][()]
    items = {name: _rebuilt(item, parts) for name, item in value["fields"].items()}
    if value["class"] == "tuple":
        return tuple(items.values())
    return {part.__name__: part for part in parts}[value["class"]](**items)


def _as_columns(rows: list[dict[str, Any]]) -> dict[str, Any]:
    """Stretches of rows with the same keys, since older releases had fewer."""
    stretches = [list(stretch) for _, stretch in groupby(rows, key=dict.keys)]
    return {
        str(index): {key: np.array([row[key] for row in stretch]) for key in stretch[0]}
        for index, stretch in enumerate(stretches)
    }


def _as_rows(history: Any) -> list[dict[str, Any]]:
    if isinstance(history, list):
        return list(history)
    return [
        dict(zip(columns, row, strict=True))
        for columns in history.values()
        for row in zip(*(column.tolist() for column in columns.values()), strict=True)
    ]
