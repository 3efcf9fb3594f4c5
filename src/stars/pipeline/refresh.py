"""Copy a finished study's small outputs to results/reference."""

import argparse
import json
import shutil
import sys
from pathlib import Path

from stars._errors import StarsError
from stars.study.specs import RESULTS
from stars.study.stored_results import (
    STORED_FILE,
    StoredResults,
    StoredRun,
    load_stored,
    save_stored,
)

KEPT = (
    "provenance.json",
    STORED_FILE,
    "figures/returned.png",
    "tables/*.csv",
    "tables/*.md",
)
# A study with peers is kept for their rows and its scores, and its profiles would be most of it.
KEPT_WITHOUT_PEERS = (
    "figures/*.png",
    "profiles.csv",
    "figure1.*",
    "tables/*.tex",
    *(f"figures/{name}.pdf" for name in ("noise", "scaling", "theory")),
)
# The first compares with the folder that is being replaced. The second is long, and has its CSV.
LEFT_OUT = ("tables/reference.*", "tables/scores_by_noise.md", "tables/scores_by_noise.tex")


def refresh(name: str, force: bool = False) -> list[Path]:
    source, target = RESULTS / name, RESULTS / "reference" / name
    if Path(name).name != name or name.startswith(".") or not (source / "report.html").is_file():
        raise StarsError(f"there is no finished study in {source}. Run it first.")
    old, new = target / STORED_FILE, source / STORED_FILE
    config = json.loads((source / "provenance.json").read_bytes())["config"]
    peers = {one["name"] for one in [*config["variants"], *config["stored_peers"]] if one["peer"]}
    rows = _kept_rows(old, new, peers) if new.is_file() else None
    before = load_stored(old).answers if old.is_file() else []
    if not force and (lost := _places(before) - _places(rows.answers if rows else [])):
        variants = ", ".join(sorted({place[0] for place in lost}))
        raise StarsError(
            f"{source} lacks {len(lost):,} runs that {target} has, of {variants}. "
            "Run the whole study, or give them up with --force."
        )
    patterns = KEPT + (() if peers else KEPT_WITHOUT_PEERS)
    files = {file for pattern in patterns for file in source.glob(pattern)}
    files -= {file for pattern in LEFT_OUT for file in source.glob(pattern)}
    # Profiles are drawn for every σ. Those at the paper's are enough here.
    files -= set(source.glob("figures/*_sigma*")) - set(source.glob("figures/*_sigma0.001.png"))

    # The old folder stays whole until the new one is.
    staged = target.with_name(f".{name}.partial")
    shutil.rmtree(staged, ignore_errors=True)
    for file in files:
        copy = staged / file.relative_to(source)
        copy.parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(file, copy)
    if rows:
        save_stored(staged / STORED_FILE, rows)
    shutil.rmtree(target, ignore_errors=True)
    staged.rename(target)
    return sorted(target / file.relative_to(source) for file in files)


def _kept_rows(old: Path, new: Path, peers: set[str]) -> StoredResults:
    """Only the peers keep their histories, which are large.

    A variant that is marked `retired` stays, since study files of earlier releases ask for it.
    """
    rows = load_stored(new)
    answers = [
        one if one.variant in peers else one._replace(history=None, incumbents=None)
        for one in rows.answers
    ]
    before = load_stored(old) if old.is_file() else rows
    retired = {name: facts for name, facts in before.variants.items() if facts.get("retired")}
    answers += [one for one in before.answers if one.variant in retired]
    return rows._replace(variants=rows.variants | retired, answers=answers)


def _places(answers: list[StoredRun]) -> set[tuple]:
    return {answer.place for answer in answers}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m stars.pipeline.refresh", description=__doc__)
    parser.add_argument("study", nargs="+", help="a folder in results/")
    parser.add_argument("--force", action="store_true", help="even if stored runs would be lost")
    given = parser.parse_args()
    try:
        for name in given.study:
            files = refresh(name, given.force)
            size = sum(file.stat().st_size for file in files) / 1e3
            print(f"{RESULTS / 'reference' / name}: {len(files)} files, {size:,.0f} kB.")
    except (StarsError, OSError) as error:
        sys.exit(f"Error: {error}")


if __name__ == "__main__":
    main()
