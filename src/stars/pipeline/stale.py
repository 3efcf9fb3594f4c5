"""List the references whose code has changed since they were made. Stored peers do not count.

Arguments name the references to check, and none means all.
"""

import json
import sys
from pathlib import Path
from typing import Any

from stars._errors import StarsError
from stars._yaml import read_yaml
from stars.pipeline.config import resolve_study
from stars.study.specs import RESULTS


def changed(then: dict[str, Any], now: dict[str, Any]) -> list[str]:
    """The computed variants and the problems that are new, or have other code, by name."""
    names = []
    for part, key in (("variants", "name"), ("problems", "label")):
        before = {(one[key], one["code"]) for one in then[part]}
        computed = (one for one in now[part] if not one.get("peer"))
        names += [one[key] for one in computed if (one[key], one["code"]) not in before]
    return list(dict.fromkeys(names))


def why_stale(reference: Path) -> str:
    """Empty if it is current."""
    config, own = read_yaml(Path("config.yaml")), Path(f"workflow/studies/{reference.name}.yaml")
    if not (provenance := reference / "provenance.json").is_file():
        return "it has no provenance.json"
    try:
        study = resolve_study(config | (read_yaml(own) if own.is_file() else {}))
    except StarsError as error:
        return f"it cannot be checked here: {error}"
    names = changed(json.loads(provenance.read_bytes())["config"], study.description)
    return ", ".join(names[:4]) + (f" and {len(names) - 4} more" if len(names) > 4 else "")


def main(*names: str) -> bool:
    kept = RESULTS / "reference"
    folders = [kept / name for name in names] or sorted(filter(Path.is_dir, kept.glob("[!.]*")))
    stale = {folder.name: why for folder in folders if (why := why_stale(folder))}
    for name, why in stale.items():
        print(f"{name}: {why}")
    return bool(stale)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
