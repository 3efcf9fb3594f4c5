"""The config's `noise`, and the functions behind a noise of the user's own."""

import inspect
from collections import Counter
from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import ConfigDict, Field

from stars._errors import StarsError, choose
from stars._user_code import load_object, source_file
from stars._validation import Checked, NonNegative, lower_keys, one_of, within
from stars.harness.noise import DISTRIBUTIONS, NOISE_TYPES
from stars.harness.own_noise import SUPPLIED, supplied_to
from stars.study import digests
from stars.study.axes import OWN_NOISE, NoiseSetting, OwnNoise, short_name
from stars.study.entries import check_arguments, declared_files, list_of, typed

Distribution = Annotated[str, one_of(*DISTRIBUTIONS)]
Sigmas = Annotated[list[NonNegative], list_of("numbers from 0")]


class BuiltinNoiseEntry(Checked):
    """Keys that an entry leaves out come from the study's `distributions` and `sigma`."""

    other_keys = ("python",)
    type: Annotated[str, one_of(*NOISE_TYPES)]
    """`additive`, `multiplicative` or `excess`."""
    distribution: Annotated[list[Distribution], list_of(", ".join(DISTRIBUTIONS))] | None = None
    """One or several distributions, in place of the study's `distributions`."""
    sigma: Sigmas | None = None
    """One or several noise levels, in place of the study's `sigma`."""


class OwnNoiseEntry(Checked):
    model_config = ConfigDict(coerce_numbers_to_str=True)
    python: str
    """`file.py:name` or `module:name` of a function that turns the true value into one sample."""
    label: str | None = None
    """The name of the noise in tables and figures. The default is made of the function's name
    and `params`."""
    params: dict[str, Any] = Field(default_factory=dict)
    """Further keyword arguments of the function."""
    files: Any = None
    """Other files that the function reads."""
    sigma: Sigmas | None = None
    """One or several noise levels, in place of the study's `sigma`. The function must then have
    a parameter `sigma`."""


def resolve_noise(
    entries: list[Any], distributions: list[str], sigmas: list[float]
) -> tuple[list[NoiseSetting], dict[str, OwnNoise]]:
    """The settings, and each noise of the user's own by its name."""
    settings, own = [], dict[str, OwnNoise]()
    for index, entry in enumerate(entries):
        place = f"noise[{index}]"
        if isinstance(entry, Mapping) and "python" in lower_keys(entry):
            name, noise, levels = within(place, _own, entry, sigmas)
            if own.setdefault(name, noise) != noise:
                raise StarsError(f"{place}: {name!r} names two noises. Give each its own label.")
            settings += [NoiseSetting(name, OWN_NOISE.distribution, sigma) for sigma in levels]
            continue
        if not isinstance(entry, Mapping):
            entry = {"type": within(place, choose, "value", entry, NOISE_TYPES)}
        wanted = within(place, BuiltinNoiseEntry.parse, entry)
        settings += [
            NoiseSetting(wanted.type, distribution, sigma)
            for distribution in wanted.distribution or distributions
            for sigma in wanted.sigma or sigmas
        ]
    for setting, count in Counter(settings).items():
        if count > 1:
            raise StarsError(f"noise: {setting} is listed twice.")
    return settings, own


def _own(entry: Any, sigmas: list[float]) -> tuple[str, OwnNoise, list[float]]:
    wanted = OwnNoiseEntry.parse(entry)
    function, params = load_object(wanted.python), typed(wanted.params)
    try:
        inspect.signature(function).bind_partial("f")
    except (TypeError, ValueError):
        raise StarsError(
            f"{wanted.python} must be a function (f, *, x, rng, sigma) that gives one sample."
        ) from None
    check_arguments(function, params, SUPPLIED, skip=1)
    scaled = "sigma" in supplied_to(function)
    if wanted.sigma and not scaled:
        raise StarsError(f"sigma: {wanted.python} has no parameter of that name.")
    name = wanted.label or short_name(wanted.python) + "".join(
        f" {k}={v}" for k, v in params.items()
    )
    if name.lower() in (*NOISE_TYPES, OWN_NOISE.noise, "all"):
        raise StarsError(f"label: {name!r} is taken. Choose another.")
    file = source_file(wanted.python)
    code = digests.noise_code(file, declared_files(wanted.files, [file])).with_key_order(params)
    noise = OwnNoise(wanted.python, params, code.digest, code.sources)
    return name, noise, (wanted.sigma or sigmas) if scaled else [0.0]
