"""A study's settings: the runs that share a profile, a panel or a row of a comparison."""

import itertools
import re
from collections.abc import Iterable
from typing import Any, NamedTuple

from stars._errors import StarsError
from stars.study.axes import (
    NO_TRANSFORM,
    OWN_NOISE,
    Budget,
    NoiseSetting,
    budget_rank,
    budget_text,
    nearest,
)
from stars.study.specs import ProblemSpec
from stars.study.study import Study

AXES = ("noise", "distribution", "sigma", "budget", "transform")
PAPERS_SIGMA = 1e-3


class Setting(NamedTuple):
    """A noise, a budget and a transform. It has several distributions if the study pools them."""

    noise: str
    distributions: tuple[str, ...]
    sigma: float
    budget: Budget
    transform: str

    @property
    def of_simulators(self) -> bool:
        return self.noise == OWN_NOISE.noise

    @property
    def columns(self) -> dict[str, Any]:
        return dict(zip(AXES, self, strict=True)) | {"distribution": "+".join(self.distributions)}


class Axis(NamedTuple):
    """What a table's rows or a figure's x axis run over. The owner is study, variant or problem."""

    owner: str
    name: str

    @property
    def tells_variants_apart(self) -> bool:
        return self.owner == "variant" or self == ("study", "variant")


def axes_by_name(study: Study) -> dict[str, list[Axis]]:
    """The axes that each name may stand for. With its owner in front, a name has one meaning."""
    axes = [Axis("variant", name) for one in study.all_variants for name in one.swept]
    axes += [Axis("problem", name) for one in study.problems for name in one.swept]
    axes += [Axis("study", name) for name in ("problem", "variant", *AXES)]
    named: dict[str, list[Axis]] = {}
    for axis in dict.fromkeys(axes):
        named.setdefault(axis.name, []).append(axis)
    for namesakes in [found for found in named.values() if len(found) > 1]:
        named |= {"_".join(axis): [axis] for axis in namesakes}
    return named


def settings(
    study: Study, problems: Iterable[ProblemSpec] = (), **wanted: list[Any] | None
) -> list[Setting]:
    """The settings of these problems, or of all, that have a `wanted` value on each axis."""
    pairs = {pair for one in list(problems) or study.problems for pair in study.settings_of(one)}
    found: dict[tuple[Any, ...], list[str]] = {}
    noises = sorted(study.noise_settings, key=lambda one: study.noise.index(one.noise))
    grid = itertools.product([*noises, OWN_NOISE], study.all_budgets, study.transforms)
    for noise, budget, transform in grid:
        values = dict(zip(AXES, (*noise, budget, transform), strict=True))
        chosen = all(not allowed or values[axis] in allowed for axis, allowed in wanted.items())
        if chosen and (noise, budget) in pairs:
            pool = "" if noise.distribution in study.pool else noise.distribution
            key = (noise.noise, pool, noise.sigma, budget, transform)
            found.setdefault(key, []).append(noise.distribution)
    return [Setting(key[0], tuple(names), *key[2:]) for key, names in found.items()]


def main_settings(among: list[Setting]) -> list[Setting]:
    """The settings at the σ nearest to the paper's, and there at the largest budget."""
    sigma = nearest([one.sigma for one in among], PAPERS_SIGMA)
    budget = max((one.budget for one in among if one.sigma == sigma), key=budget_rank)
    return [one for one in among if (one.sigma, one.budget) == (sigma, budget)]


def pages(study: Study) -> dict[tuple[float, Budget], list[Setting]]:
    """The settings of each σ and budget, which share a figure and a table."""
    found: dict[tuple[float, Budget], list[Setting]] = {}
    for setting in settings(study):
        found.setdefault((setting.sigma, setting.budget), []).append(setting)
    return found


def series_over(axis: str, among: list[Setting]) -> list[list[Setting]]:
    """The groups of settings that differ on this axis alone."""
    found: dict[tuple[Any, ...], list[Setting]] = {}
    for setting in among:
        found.setdefault(tuple((setting.columns | {axis: None}).values()), []).append(setting)
    return list(found.values())


def sigma_series(study: Study) -> list[list[Setting]]:
    """The settings at the largest budget that differ in σ alone, wherever there are several."""
    largest = max((one.budget for one in settings(study)), key=budget_rank)
    series = series_over("sigma", settings(study, budget=[largest]))
    return [one for one in series if len(one) > 1]


def further_axes(study: Study) -> list[str]:
    """The axes besides the noise type and σ on which this study's settings must be told apart."""
    everything = settings(study)
    distributions = {one.distributions for one in everything} - {(OWN_NOISE.distribution,)}
    varies = {
        "distribution": len(distributions) > 1,
        "budget": len({one.budget for one in everything}) > 1,
        "transform": study.transforms != [NO_TRANSFORM],
    }
    return [axis for axis in varies if varies[axis]]


def words(setting: Setting, further: Iterable[str], without: Iterable[str] = ()) -> str:
    """Such as "additive noise, σ = 0.001, rotated"."""
    noise = NoiseSetting(setting.noise, setting.distributions[0], setting.sigma)
    named = "distribution" in further and noise.distribution != OWN_NOISE.distribution
    kind = f"{setting.noise} {setting.columns['distribution']}" if named else setting.noise
    parts = {"noise": f"{kind} noise"}
    if noise.has_sigma:
        parts["sigma"] = f"σ = {setting.sigma:g}"
    if "budget" in further:
        parts["budget"] = f"budget {budget_text(setting.budget)}"
    if "transform" in further:
        plain = setting.transform == NO_TRANSFORM
        parts["transform"] = "no transform" if plain else re.sub("[_=]", " ", setting.transform)
    return ", ".join(text for axis, text in parts.items() if axis not in without)


def title(setting: Setting, further: Iterable[str], without: Iterable[str] = ()) -> str:
    text = words(setting, further, without)
    # A function's name keeps its case.
    return text if "." in setting.noise else text[:1].upper() + text[1:]


def axis_of(study: Study, name: str) -> Axis:
    """Of several axes with one name, those of the study count only if they have several values."""
    axes = axes_by_name(study)[name]
    if name in ("problem", "variant"):
        return Axis("study", name)
    if name in AXES and len({one.columns[name] for one in settings(study)}) == 1:
        axes = [axis for axis in axes if axis.owner != "study"] or axes
    if len(axes) > 1:
        choices = " or ".join("_".join(axis) for axis in axes)
        raise StarsError(f"{name} is ambiguous in this study. Write {choices}.")
    return axes[0]
