"""Every profile, table and test once more, in loops over plain runs, from their definitions."""

import math
from collections import defaultdict
from statistics import fmean, stdev

from scipy import stats

AXES = ("noise", "distribution", "sigma", "budget", "transform")


def case(run):
    return run["problem"], *(run[axis] for axis in AXES)


def instance(run):
    return *case(run), run["seed"]


def grouped(runs, key):
    groups = defaultdict(list)
    for run in runs:
        groups[key(run)].append(run)
    return groups


def of(runs, *variants):
    return [run for run in runs if run["variant"] in variants]


def shared(runs, key):
    """The runs on the cases or instances that every variant among them has."""
    everyone = {run["variant"] for run in runs}
    groups = grouped(runs, key).values()
    return [run for own in groups if {r["variant"] for r in own} == everyone for run in own]


def mean(runs, value):
    """Each problem and setting has the same weight."""
    groups = grouped([run for run in runs if value(run) is not None], case).values()
    return fmean(fmean(map(value, own)) for own in groups) if groups else None


def stderr(runs, value):
    groups = grouped([run for run in runs if value(run) is not None], case).values()
    if not groups or min(map(len, groups)) < 2:
        return None
    # Each seed of a problem gives one estimate of the mean, but only of the cases that have it.
    errors = defaultdict(float)
    for own in groups:
        centre, count = fmean(map(value, own)), len(own)
        for run in own:
            errors[run["problem"], run["seed"]] += (value(run) - centre) / math.sqrt(
                count**2 - count
            )
    return math.hypot(*errors.values()) / len(groups)


def least(runs):
    return min(min(run["samples"][-1][1], run["f_final"]) for run in runs)


def scored(runs):
    """With f*, the value that counts, the fraction of the gap that is left, and the digits."""
    best = {key: least(own) for key, own in grouped(runs, lambda run: run["problem"]).items()}
    found = []
    for run in runs:
        f_star = best[run["problem"]] if run["minimum"] is None else run["minimum"]
        value = run["f0"] if run["failure"] else run["f_final"]
        left = (value - f_star) / (run["f0"] - f_star) if f_star < run["f0"] else 1.0
        digits = None if run["minimum"] is None else -math.log10(min(max(left, 1e-10), 1))
        found.append(run | {"f_star": f_star, "value": value, "left": left, "digits": digits})
    return found


def with_costs(in_setting, variants, tau, f_star, progress="sampled"):
    """The runs of a profile, each with the evaluations that it needs to solve its instance."""
    runs = shared(of(in_setting, *variants), case)
    rivals = grouped(in_setting, instance)
    if f_star == "reached":
        everyone_ran = set(map(instance, shared(in_setting, instance)))
        runs = [run for run in runs if instance(run) in everyone_ran]
    found = []
    for run in runs:
        low = least(rivals[instance(run)]) if f_star == "reached" else run["f_star"]

        def solves(value, f0=run["f0"], low=low):
            return value <= low + tau * (f0 - low) and value < f0

        history = run["samples" if progress == "sampled" else "incumbents"]
        stays = [t for i, (t, _) in enumerate(history) if all(solves(f) for _, f in history[i:])]
        answered = solves(run["f_final"]) and not run["failure"]
        found.append(run | {"cost": min(stays, default=math.inf), "answered": answered})
    return found


def data_profile(runs, variant, budget):
    return mean(of(runs, variant), lambda run: run["cost"] / (run["n"] + 1) <= budget)


def with_ratios(runs):
    found = []
    for rivals in grouped(shared(runs, instance), instance).values():
        fewest = min(run["cost"] for run in rivals)
        for run in rivals:
            found.append(run | {"ratio": math.inf if fewest == math.inf else run["cost"] / fewest})
    return found


def performance_profile(runs, variant, ratio):
    return mean(of(runs, variant), lambda run: run["ratio"] <= ratio)


def comparison(runs, first, second, by_digits):
    """The mean lead, p, and the numbers of functions won and lost; None without a shared run."""
    tie = 0.1 if by_digits else 2

    def score(run):
        return run["digits"] if by_digits else 100 * (1 - min(max(run["left"], 0), 1))

    pairs = grouped([run for run in of(runs, first, second) if score(run) is not None], instance)
    differences = [
        one | {"lead": score(one) - score(other)}
        for pair in pairs.values()
        for one in of(pair, first)
        for other in of(pair, second)
    ]
    functions = grouped(differences, lambda run: run["function"]).values()
    leads = [mean(own, lambda run: run["lead"]) for own in functions]
    if not leads:
        return None
    p = math.nan
    if len(leads) > 1:
        t = fmean(leads) / max(stdev(leads), tie) * math.sqrt(len(leads))
        p = 2 * stats.t.sf(abs(t), len(leads) - 1)
    return fmean(leads), p, sum(x > tie for x in leads), sum(x < -tie for x in leads), len(leads)
