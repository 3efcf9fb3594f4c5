"""A run as plain data, in two layers.

The stable layer means the same in every release: the problem, the options, the counts, the
history, the answer so far, the samples and the pending points. The layer "exact" holds the rest,
and serves only the revision of the algorithm that wrote it.

Points are in the algorithm's variables, and values have the sign that is minimised.
"""

import warnings
from collections.abc import Callable
from dataclasses import fields
from itertools import count, groupby
from types import SimpleNamespace
from typing import Any

import numpy as np

from stars._errors import StarsError
from stars.library.answer import Answer
from stars.library.checkpoints.older_formats import from_format_1, from_format_2
from stars.library.checkpoints.same_constraints import require_same, witnesses
from stars.library.estimate import DistinctValues, Estimate
from stars.library.progress import Ending, Failures, Incumbent, Moments, Progress, RunStep, Snapshot
from stars.library.rows import Rows, Seeds
from stars.library.run import Run
from stars.library.setup import Setup
from stars.library.stopping import Clock, Target, Tolerance
from stars.library.variables import Steps, Variables
from stars.library.workers.portable import by_value, picklable

_AFFECTS_RUNS = False

FORMAT = 3
UPGRADES = {1: from_format_1, 2: from_format_2}
# The parts of a run's progress, by the names that checkpoints give them. Those names are the file
# format, so they stay when a class is renamed.
PARTS: dict[str, type] = {
    "Answer": Answer,
    "DistinctValues": DistinctValues,
    "Ending": Ending,
    "Estimate": Estimate,
    "Failures": Failures,
    "Incumbent": Incumbent,
    "Moments": Moments,
    "Progress": Progress,
    "Target": Target,
    "Tolerance": Tolerance,
}


def check_format(saved: dict[str, Any]) -> None:
    if saved["format"] not in (*UPGRADES, FORMAT):
        raise StarsError(f"this checkpoint has format {saved['format']}. Upgrade stars to open it.")


def take(setup: Setup, run: Run, rows: Rows, clock: Clock | None) -> dict[str, Any]:
    variables, options = setup.variables, setup.options
    snapshot, progress, answer = run.settled_snapshot(), run.progress, run.answer
    state = snapshot.state
    names = {part: name for name, part in (run.algorithm.parts | PARTS).items()} | {tuple: "tuple"}
    return {
        "format": FORMAT,
        "x0": variables.x0,
        "names": variables.names,
        "shape": variables.shape,
        "bounds": np.column_stack([variables.lower, variables.upper]),
        "plausible": variables.ranges,
        "x_scale": variables.scale,
        "log_scale": variables.log,
        "sense": {"seeded": setup.seeded, "maximize": setup.sign < 0},
        "integers": np.flatnonzero(variables.is_integer),
        "steps": variables.steps.sizes,
        "constraints": setup.constraints,
        "witnesses": witnesses(setup.constraints, variables, answer.x),
        "outputs": {key: getattr(setup.outputs, key) for key in ("objective", "residuals")},
        # As lists, since an output may have any name.
        "limits": list(setup.outputs.limits.items()),
        "lengths": list(setup.outputs.lengths.items()),
        "algorithm": setup.algorithm,
        "options": {name: getattr(options, name) for name in sorted(options.model_fields_set)},
        "budget": run.budget,
        "clock": clock and [clock.max_time, clock.first, clock.used],
        **dict(zip(("target", "tol"), run.rules, strict=True)),
        "status": progress.ending.status if progress.ending and run.ended else None,
        "unnamed": rows.unnamed,
        "nfev": run.nfev + len(rows.early),
        "nbad": progress.failures.nbad + int(np.sum(~np.isfinite(list(rows.early.values())))),
        "history": _as_columns(run.history),
        "x": answer.x,
        "estimates": np.array([answer.fun, answer.fun0, answer.gain]),
        "unbiased": answer.unbiased,
        "at_x": answer.outputs,
        "missed": answer.missed,
        "at_x0": progress.at_x0,
        "rng": run.rng.bit_generator.state,
        **_samples_and_pending(run, rows),
        "exact": {
            "revision": run.algorithm.revision,
            "origin": run.origin,
            "seeds": list(rows.seeds),
            "state": {
                field.name: _plain(getattr(state, field.name), names) for field in fields(state)
            },
            "rng": snapshot.rng_state,
            "progress": _plain(snapshot.progress, names),
            "step": snapshot.step and list(snapshot.step),
            "told": np.concatenate([[], *snapshot.told]),
            "vectors": {str(number): row for number, row in run.vectors.rows.items()},
            "asked": np.array(rows.asked, dtype=int),
            "early": np.array(list(rows.early.items())).reshape(-1, 2),
            "inherited_seeds": np.array(list(rows.inherited_seeds.items())).reshape(-1, 2),
        },
    }


def for_pickle(saved: dict[str, Any], callback: Callable[..., Any] | None, ended: bool) -> Any:
    def portable(entries: dict[str, Any]) -> dict[str, Any]:
        return {key: item if picklable(item) else by_value(item) for key, item in entries.items()}

    saved["options"], saved["constraints"] = map(portable, (saved["options"], saved["constraints"]))
    if picklable(callback):
        return saved | {"callback": callback}
    if not ended:
        warnings.warn("the callback cannot be pickled; set .callback again.", stacklevel=3)
    return saved


def restore(saved: dict[str, Any]) -> tuple[Setup, Run, Rows, Clock | None]:
    check_format(saved)
    for older in range(saved["format"], FORMAT):
        saved = UPGRADES[older](saved)
    variables = _variables(saved)
    outputs, sense = saved["outputs"] | {"limits": dict(saved["limits"])}, saved["sense"]
    algorithm, options = saved["algorithm"], saved["options"]
    constraints = saved["constraints"]
    if "constraints_given" in saved:
        constraints = variables.counted(saved["constraints_given"])
        seen = saved.get("witnesses", {})
        require_same(constraints, saved["constraints"], seen, variables, saved["x"])
    setup = Setup(variables, algorithm, options, sense, outputs, constraints)
    setup.outputs.lengths = dict(saved["lengths"])

    def blank(origin: Any) -> Run:
        rng = np.random.Generator(np.random.SFC64())
        rng.bit_generator.state = saved["rng"]
        run = setup.new_run(rng, origin)
        run.budget, run.history = saved["budget"], _as_rows(saved["history"])
        return run

    exact = saved["exact"]
    if exact and exact["revision"] == (run := blank(exact["origin"])).algorithm.revision:
        rows = _continue_exactly(run, exact)
    else:
        rows = _continue_from_stable_layer(run := blank(saved["x"]), saved)
    rows.unnamed = saved["unnamed"]
    return setup, run, rows, saved["clock"] and Clock(*saved["clock"])


def _variables(saved: dict[str, Any]) -> Variables:
    def box(lower: Any, upper: Any) -> Any:
        return SimpleNamespace(lb=lower, ub=upper)

    x0: Any = np.reshape(saved["x0"], saved.get("shape", -1))
    x0 = dict(zip(saved["names"], x0, strict=True)) if saved["names"] else x0
    kinds = saved["x_scale"], saved["log_scale"], saved["integers"]
    ranges = box(*saved.get("plausible", [None] * 2))
    variables = Variables(x0, box(*saved["bounds"].T), *kinds, ranges)
    # All of that is saved in counts of the steps.
    variables.steps = Steps(saved.get("steps", variables.steps.sizes))
    return variables


def _continue_exactly(run: Run, exact: dict[str, Any]) -> Rows:
    state = {name: _rebuilt(value, run.algorithm.parts) for name, value in exact["state"].items()}
    run.vectors.rows = {int(number): row for number, row in exact["vectors"].items()}
    run.restore(
        Snapshot(
            state=type(run.algorithm.state)(**state),
            rng_state=exact["rng"],
            progress=_rebuilt(exact["progress"], PARTS),
            nit=len(run.history),
            step=exact["step"] and RunStep(*exact["step"]),
            told=[exact["told"]],
        )
    )
    rows = Rows(Seeds(*exact["seeds"]))
    rows.early = {int(number): value for number, value in exact["early"].tolist()}
    rows.inherited_seeds = dict(exact["inherited_seeds"].tolist())
    if exact["asked"] is None:  # format 1 says only that there was an ask
        request = run.open_request()
        rows.ask(range(run.nfev, min(run.nfev + request.wanted(run.x0.size, 1), run.budget)))
    else:
        rows.asked = exact["asked"].tolist()
    return rows


def _continue_from_stable_layer(run: Run, saved: dict[str, Any]) -> Rows:
    rows, pending = Rows(Seeds.of(run.rng)), saved["pending"]
    fun, fun0, gain = (Estimate(*row) for row in saved["estimates"].tolist())
    answer = Answer(saved["x"], fun, fun0, gain, saved["unbiased"], saved["at_x"], saved["missed"])
    run.learn(saved["samples"]["points"], saved["samples"]["values"], None)
    run.amend(
        nfev=saved["nfev"],
        failures=Failures(saved["nbad"]),
        at_x0=saved["at_x0"],
        target=None if saved["target"] is None else Target(saved["target"]),
        tolerance=None if saved["tol"] is None else Tolerance(saved["tol"]),
        ending=None if saved["status"] is None else Ending(saved["status"]),
        answer=None if np.isnan(fun.mean) else answer,
    )
    if not run.ended:
        warnings.warn(
            "this checkpoint is from another version of the algorithm. The run goes on from its "
            "incumbent, but not on the path that it would have taken.",
            stacklevel=5,
        )
    if len(pending["points"]):
        run.amend(pending=pending["points"])
        run.open_request()
        waiting = pending["waiting"]
        rows.asked = np.where(waiting, run.nfev + np.cumsum(waiting) - 1, -1).tolist()
        rows.inherited_seeds = dict(zip(count(run.nfev), pending["seeds"].tolist()))
    return rows


def _samples_and_pending(run: Run, rows: Rows) -> dict[str, Any]:
    request, waiting = run.request, rows.waiting(run.nfev)
    points, values = run.algorithm.samples()
    pending = {"points": points[:0], "seeds": np.empty(0, int), "waiting": np.empty(0, bool)}
    if request is not None:
        early = sorted(rows.early)
        numbers = [*range(request.first, run.nfev), *early]
        points = np.vstack([points, request.points(numbers)])
        told = np.array([*request.values[: request.filled], *(rows.early[k] for k in early)])
        told = run.vectors.for_algorithm(told, run.vectors.of(numbers, told))
        values = np.concatenate([values.reshape(-1, *told.shape[1:]), told])
        if waiting:
            pending = {
                "points": request.points(waiting),
                "seeds": rows.seeds_of(waiting, request),
                "waiting": np.isin(rows.asked, waiting),
            }
    return {"samples": {"points": points, "values": values}, "pending": pending}


def _plain(value: Any, names: dict[type, str]) -> Any:
    """A state's field as plain data, with its classes replaced by their `names`."""
    if isinstance(value, tuple):
        keys = getattr(value, "_fields", map(str, range(len(value))))
        items = {key: _plain(item, names) for key, item in zip(keys, value, strict=True)}
        return {"class": names[type(value)], "fields": items}
    # NumPy's scalars stay what they are: Python's raise where these give infinity.
    if isinstance(value, np.generic):
        return {"class": "scalar", "value": np.array(value)}
    return value


def _rebuilt(value: Any, parts: dict[str, type]) -> Any:
    if not isinstance(value, dict):
        return value
    if value["class"] == "scalar":
        return value["value"][()]
    items = {name: _rebuilt(item, parts) for name, item in value["fields"].items()}
    if value["class"] == "tuple":
        return tuple(items.values())
    if value["class"] not in parts:
        raise StarsError(
            f"this checkpoint has a part {value['class']!r}. Upgrade stars to open it."
        )
    return parts[value["class"]](**items)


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
