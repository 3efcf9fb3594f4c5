"""Whether three small studies give the same outputs as at another commit, byte for byte.

    python benchmarks/same_tables.py COMMIT [--keep FOLDER]

Prints the files that differ. A refactoring of the pipeline must leave none. The studies in
same_tables/ use every kind of problem, variant and output between them.
"""

import argparse
import csv
import gzip
import io
import os
import re
import shutil
import subprocess
import sys
import tempfile
from importlib.util import find_spec
from pathlib import Path

import yaml

ROOT = Path(__file__).resolve().parent.parent
STUDIES = Path(__file__).with_suffix("")
WORKFLOW = ("Snakefile", "config.yaml", "workflow", "profiles", "examples", "src")
# These hold the date, measured times or digests of code. The times of scaling.csv are cut out.
NOT_REPEATABLE = re.compile(r"provenance|^logs/|^\.work/|scaling\.(md|tex|png|pdf)$")


def outside_problems() -> list[dict]:
    problems = [{"simopt": "SAN-1", "evaluations": 60}] if find_spec("simopt") else []
    return problems + ([{"cutest": "BEALE"}] if os.environ.get("CUTEST") else [])


def run_studies(commit: str | None, folder: Path) -> None:
    """Run the studies with a commit's workflow and package, or else with the working tree's."""
    folder.mkdir(parents=True, exist_ok=True)
    if commit:
        archive = subprocess.check_output(["git", "archive", commit, *WORKFLOW], cwd=ROOT)
    else:
        archive = subprocess.check_output(["tar", "-c", *WORKFLOW], cwd=ROOT)
    shutil.rmtree(folder / "src", ignore_errors=True)
    subprocess.run(["tar", "-xC", folder], input=archive, check=True)
    shutil.copy(STUDIES / "own.py", folder)
    shutil.copytree(
        ROOT / "results/reference/paper", folder / "results/reference/paper", dirs_exist_ok=True
    )
    # Without the reference's config, its curves are compared although the studies differ.
    (folder / "results/reference/paper/provenance.json").unlink()
    environment = os.environ | {"PYTHONPATH": str(folder / "src")}
    for study in sorted(STUDIES.glob("*.yaml")):
        text = study.read_text()
        if study.stem == "simulators":
            added = (f"  - {yaml.dump(one, default_flow_style=True)}" for one in outside_problems())
            text = text.replace("problems:\n", "problems:\n" + "".join(added))
        (folder / study.name).write_text(text)
        command = [sys.executable, "-m", "snakemake", "--cores", "1", "--configfile", study.name]
        done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
        if done.returncode:
            sys.exit(done.stderr)


def repeatable_part(path: Path) -> bytes:
    content = path.read_bytes()
    if path.name == "runs.csv":  # the paths of run files end in digests of code
        return re.sub(rb"(?<=[-.])[0-9a-f]{8}(?=[-/])", b"", content)
    if path.name == "scaling.csv":
        rows = csv.DictReader(io.StringIO(content.decode()))
        return repr([[row[key] for key in row if "seconds" not in key] for row in rows]).encode()
    if path.name == "returned.json.gz":  # a user's noise is known by the digest of its code
        return re.sub(rb'"own\.rounded[^"]*": \[[^]]*\]', b"", gzip.decompress(content))
    if path.name == "report.html":  # the figures are compared as files
        page = content.partition(b'<h2 id="provenance">')[0]
        return re.sub(rb'(?s)base64,[^"]*|<h3>Cost against n.*?</table>', b"", page)
    return content


def outputs(folder: Path) -> dict[str, bytes]:
    found = {}
    for study in STUDIES.glob("*.yaml"):
        results = folder / "results" / study.stem
        for path in filter(Path.is_file, results.rglob("*")):
            if not NOT_REPEATABLE.search(name := path.relative_to(results).as_posix()):
                found[f"{study.stem}/{name}"] = repeatable_part(path)
    return found


def main() -> bool:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("commit")
    parser.add_argument("--keep", type=Path, help="work here, and reuse the commit's outputs")
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = (given.keep or Path(scratch)).absolute()
        then, now = folder / given.commit, folder / "working-tree"
        if not (then / "results/simulators/report.html").exists():
            run_studies(given.commit, then)
        shutil.rmtree(now, ignore_errors=True)
        run_studies(None, now)
        theirs, ours = outputs(then), outputs(now)
    differing = sorted(name for name in theirs | ours if theirs.get(name) != ours.get(name))
    print(f"{len(differing)} of {len(theirs | ours)} files differ.", *differing, sep="\n")
    return bool(differing)


if __name__ == "__main__":
    sys.exit(main())
