"""Copy a finished study's small outputs to results/reference."""

import argparse
import shutil
import sys
from pathlib import Path

from stars._errors import StarsError
from stars.experiment import stored_rows
from stars.experiment.study import RESULTS

KEPT = ("provenance.json", stored_rows.FILE_NAME, "figures/*.png", "tables/*.csv", "tables/*.md")
KEPT_WITH_PROFILES = (
    "profiles.csv",
    "figure1.*",
    "tables/*.tex",
    *(f"figures/{name}.pdf" for name in ("noise", "scaling", "theory")),
)
# The first compares with the folder that is being replaced. The second is long, and has its CSV.
LEFT_OUT = ("tables/reference.*", "tables/scores_by_noise.md")


def refresh(name: str, force: bool = False) -> list[Path]:
    source, target = RESULTS / name, RESULTS / "reference" / name
    if Path(name).name != name or name.startswith(".") or not (source / "report.html").is_file():
        raise StarsError(f"there is no finished study in {source}. Run it first.")
    old, new = target / stored_rows.FILE_NAME, source / stored_rows.FILE_NAME
    if old.is_file() and not force and (lost := _places(old) - _places(new)):
        variants = ", ".join(sorted({place[0] for place in lost}))
        raise StarsError(
            f"{source} lacks {len(lost):,} runs that {target} has, of {variants}. "
            "Run the whole study, or give them up with --force."
        )
    patterns = KEPT + (KEPT_WITH_PROFILES if (source / "profiles.csv").is_file() else ())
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
    shutil.rmtree(target, ignore_errors=True)
    staged.rename(target)
    return sorted(target / file.relative_to(source) for file in files)


def _places(path: Path) -> set[tuple]:
    return {answer[:5] for answer in stored_rows.load(path).answers} if path.is_file() else set()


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
