"""`stars check`: all of a study's mistakes at once, or its size, without starting Snakemake.

Resolving a config stops at its first mistake. So each key and each entry is resolved on its own
here, and whatever is wrong is left out before the rest is tried.
"""

import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from stars import _user_code
from stars._errors import StarsError
from stars._validation import lower_keys
from stars._yaml import read_yaml
from stars.pipeline.config import with_checked_outputs
from stars.pipeline.packing import pack
from stars.study.config import Config
from stars.study.entries import as_list
from stars.study.noises import resolve_noise
from stars.study.problem_kinds import resolve_problems
from stars.study.study import Study
from stars.study.variant_kinds import VARIANT_KINDS, missing_files_warning, resolve_variants

# A fault that names this problem is none of the user's.
STAND_IN_LABEL = "(stand-in)"
# These take the place of what is wrong, so that the rest can be checked. Nothing is run with them.
STAND_INS: dict[str, Any] = {
    "study": "unnamed",
    "problems": [{"name": "sphere", "n": 2, "label": STAND_IN_LABEL}],
    "variants": [{"name": "STARS"}],
    "noise": ["additive"],
    "distributions": ["normal"],
    "sigma": [1e-3],
    "seeds": 1,
    "budget": [100],
    "tolerances": [0.1],
}
# Without one of these keys an entry would be another kind of entry, with other mistakes.
DEFINING = {"name", "type", "kind", "set", "cutest", "simopt", "qaoa", "stored"}
DEFINING |= {kind.key for kind in VARIANT_KINDS}


def check_study(file: Path, defaults: Path) -> tuple[list[str], str]:
    """The mistakes of a study file over these defaults, and if there is none, its size in words."""
    _user_code.search_in([Path.cwd(), file.parent])
    own = lower_keys(read_yaml(file))
    # The file's own keys come first, so that their mistakes are listed in its order.
    checker = _Checker(own | lower_keys(read_yaml(defaults)) | {"study": file.stem} | own)
    config, study = checker.resolve()
    if checker.mistakes or study is None:
        return checker.mistakes, ""
    return [], _size_in_words(study, config)


class _Checker:
    def __init__(self, given: dict[str, Any]) -> None:
        self.given = given
        self.mistakes: list[str] = []
        # The keys that have lost a value or an entry. Others may rightly refer to what was lost.
        self.incomplete: set[str] = set()

    def resolve(self) -> tuple[Config, Study | None]:
        keys = STAND_INS | {key: self.given[key] for key in self.given if self._key_is_valid(key)}
        for key in STAND_INS.keys() - self.given.keys():
            self._note(f"{key}: is required.")
        config = Config.parse(keys)
        noises = config.distributions, config.sigma
        keys["noise"] = self._entries("noise", config.noise, lambda e: resolve_noise(e, *noises))
        keys["problems"] = self._entries("problems", config.problems, resolve_problems)
        problems = self._attempt(lambda: resolve_problems(keys["problems"])) or []
        keys["variants"] = self._entries(
            "variants", config.variants, lambda entries: resolve_variants(entries, problems)
        )
        keys["peers"] = self._entries(
            "peers",
            config.peers,
            lambda entries: resolve_variants(
                entries, problems, key="peers", computed=lambda name: not config.stored
            ),
        )
        study = self._whole(keys)
        self._outputs(config, study)
        return config, study

    def _key_is_valid(self, key: str) -> bool:
        def parse(value: Any) -> Any:
            return Config.parse(STAND_INS | {key: value}).seed_values()

        value = self.given[key]
        if not (fault := _fault(parse, value)):
            return True
        items = enumerate(value if isinstance(value, list) and f"{key}[" in fault else [])
        of_items = [_fault(parse, [one]).replace("[0]", f"[{i}]", 1) for i, one in items]
        for text in list(filter(None, of_items)) or [fault]:
            self._note(text)
        self.incomplete.add(key)
        return False

    def _entries(self, key: str, entries: list[Any], resolve: Callable[[Any], Any]) -> list[Any]:
        """The entries without their mistakes, as far as anything is left of them."""
        mended = [self._entry(key, index, entry, resolve) for index, entry in enumerate(entries)]
        if mended != entries:
            self.incomplete.add(key)
        return [entry for entry in mended if entry is not None] or STAND_INS.get(key, [])

    def _entry(self, key: str, index: int, entry: Any, resolve: Callable[[Any], Any]) -> Any:
        rest = entry
        while fault := _fault(resolve, [rest]):
            # A key that is missing now may be the one that was misspelt, or one that was left out.
            is_of_lost_key = rest is not entry and (
                "is required" in fault or _key_named_in(fault, entry) not in [None, *rest]
            )
            if not is_of_lost_key and not self._follows(key, fault):
                self._note(fault.replace(f"{key}[0]", f"{key}[{index}]", 1))
            if (culprit := _key_named_in(fault, rest)) is None:
                return None
            rest = {k: value for k, value in rest.items() if k != culprit}
        # Without a key such as `include` or `n`, it would stand for problems that nobody asked for.
        return None if key == "problems" and rest is not entry else rest

    def _follows(self, key: str, fault: str) -> bool:
        """Whether a figure or table may only miss something that was left out for its mistake."""
        if key not in ("figures", "tables"):
            return False
        sources = {
            "variants|against|labels|option|rows|columns": {"variants", "peers", "problems"},
            "problems|value": {"problems"},
            "noise|distribution|sigma": {"noise", "distributions", "sigma", "problems"},
            "budget": {"budget", "problems"},
            "transform": {"transforms"},
        }
        return any(
            keys & self.incomplete and re.search(f": ({names}): (unknown name|digits|none)", fault)
            for names, keys in sources.items()
        )

    def _whole(self, keys: dict[str, Any]) -> Study | None:
        """What is wrong only in combination, such as two variants with one name."""
        keys = keys | {"figures": [], "tables": []}
        if "peers" in self.incomplete:
            keys["recompute"] = "all" if "all" in as_list(keys.get("recompute")) else []
        while fault := _fault(lambda given: Config.parse(given).resolve(), keys):
            self._note(fault)
            key = re.split(r"\W", fault)[0]
            if key not in keys or keys[key] == STAND_INS.get(key):
                return None
            keys = STAND_INS | {k: value for k, value in keys.items() if k != key}
            self.incomplete.add(key)
        return Config.parse(keys).resolve()

    def _outputs(self, config: Config, study: Study | None) -> None:
        if study is None:
            return
        for key in ("figures", "tables"):

            def resolve(entries: Any, key: str = key) -> Study:
                return with_checked_outputs(replace(study, **{key: entries}))

            entries = getattr(config, key)
            if (mended := self._entries(key, entries, resolve)) == entries:
                self._note(_fault(resolve, mended))  # two of one name

    def _attempt(self, step: Callable[[], Any]) -> Any:
        try:
            return step()
        except StarsError as error:
            self._note(str(error))
            return None

    def _note(self, mistake: str) -> None:
        if mistake and mistake not in self.mistakes and STAND_IN_LABEL not in mistake:
            self.mistakes.append(mistake)


def _fault(step: Callable[[Any], Any], argument: Any) -> str:
    try:
        step(argument)
    except StarsError as error:
        return str(error)
    return ""


def _key_named_in(fault: str, entry: Any) -> Any:
    """The entry's key that the message names first, if the entry can do without it."""
    text = fault.partition(": ")[2]
    found = {
        key: named.start()
        for key in (entry if isinstance(entry, Mapping) else [])
        if (named := re.search(rf"(?i)(^|: |')({re.escape(str(key))})[':.\[]", text))
    }
    first = min(found, key=found.__getitem__, default=None)
    return None if str(first).lower() in DEFINING else first


def _size_in_words(study: Study, config: Config) -> str:
    groups = study.distinct_groups
    jobs = pack(study, config.job_seconds, config.time_factor).jobs.values()
    missing = {group.path for group in groups if not group.path.exists()}
    seconds = sum(job.seconds_of(missing) for job in jobs)
    stored = f" and {len(study.stored_peers):,} stored" if study.stored_peers else ""
    lines = [
        f"The study {study.name!r} has no mistake.",
        f"Problems: {len(study.problems):,}. Variants: {len(study.variants):,}{stored}. "
        f"Seeds: {len(study.seeds):,}.",
        f"Runs: {sum(len(group.seeds) for group in groups):,}. Jobs: {len(jobs):,}. "
        f"Run files: {len(groups):,}, of which {len(groups) - len(missing):,} exist.",
    ]
    if missing:
        lines.append(
            f"The missing runs need roughly {_duration(seconds)} of CPU time. That leaves out the "
            "tables and figures, and any slow problem or solver of your own."
        )
    if warning := missing_files_warning(study.variants):
        lines.append(warning)
    return "\n".join(lines)


def _duration(seconds: float) -> str:
    if seconds < 100:
        return f"{max(1, round(seconds))} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:,.1f} h"
