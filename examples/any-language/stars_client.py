"""The line protocol for a solver in another Python environment. It needs no package."""

import os
from pathlib import Path
from types import SimpleNamespace


class BudgetSpent(BaseException):
    """Not an Exception, so that a solver's `except Exception` lets it through."""


def serve(solver):
    """Call `solver(fun, run, report)` for each run. It returns its answer.

    `run` has n, budget, seed, x0, lower, upper, and options. Their values are True, False or text.
    """
    pipes = Path(os.environ["STARS_IN"]), Path(os.environ["STARS_OUT"])
    with pipes[0].open() as source, pipes[1].open("w", buffering=1) as sink:

        def send(word, x, **numbers):
            named = [f"{name}={value}" for name, value in numbers.items()]
            print(word, *map(float, x), *named, file=sink)

        def fun(x, **seed):
            send("f", x, **seed)
            reply = source.readline()
            if reply in ("stop\n", ""):
                raise BudgetSpent
            return float(reply)

        def report(x, **numbers):
            send("report", x, **numbers)

        for line in iter(source.readline, ""):
            word, _, rest = line.rstrip("\n").partition(" ")
            if word == "run":
                n, budget, seed = map(int, rest.split())
                run = SimpleNamespace(n=n, budget=budget, seed=seed, options={})
            elif word in ("x0", "lower", "upper"):
                setattr(run, word, [float(value) for value in rest.split()])
            elif word == "option":
                name, _, value = rest.partition(" ")
                run.options[name] = {"true": True, "false": False}.get(value, value)
            elif word == "start":
                try:
                    send("answer", solver(fun, run, report))
                except BudgetSpent:
                    continue
