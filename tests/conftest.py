import os
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
import yaml

from stars.cli import init

ROOT = Path(__file__).parent.parent
TINY = {
    "study": "tiny",
    "problems": [{"name": "ROSENBR", "n": 6}, {"name": "ARGLALE", "n": 5}],
    "noise": ["additive", "multiplicative"],
    "distributions": ["normal"],
    "sigma": 1e-3,
    "seeds": 2,
    "budget": 60,
    "tolerances": [1e-2],
    "variants": [
        {"name": "G2", "algorithm": "paper", "subspace_dim": 2, "samples": 3},
        {"name": "STARS", "algorithm": "adaptive"},
    ],
}


class Workflow:
    """A folder made by `stars init`, in which the real Snakemake runs."""

    def __init__(self, folder):
        self.folder = folder
        self.results = folder / "results/tiny"
        self.config = dict(TINY)
        self.environment = dict(os.environ)
        self.python = sys.executable

    def start(self, *arguments, cores=2, **changes):
        self.config |= changes
        (self.folder / "config.yaml").write_text(yaml.safe_dump(self.config))
        return subprocess.Popen(
            [self.python, "-m", "snakemake", "--cores", str(cores), *arguments],
            cwd=self.folder,
            env=self.environment,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            start_new_session=True,
        )

    def run(self, *arguments, succeeds=True, **options):
        process = self.start(*arguments, **options)
        output = process.communicate()[0]
        assert (process.returncode == 0) == succeeds, output
        return output

    def collect(self, *arguments, **options):
        """Run as far as runs.csv, and give the run files that were written."""
        before = self.stamps()
        self.output = self.run("results/tiny/runs.csv", *arguments, **options)
        return self.written_since(before)

    def stamps(self, pattern="runs/*/*.npz"):
        files = (self.folder / "results").glob(pattern)
        return {path: (path.stat().st_mtime_ns, path.stat().st_ino) for path in files}

    def written_since(self, before, pattern="runs/*/*.npz"):
        return {path for path, stamp in self.stamps(pattern).items() if before.get(path) != stamp}

    def table(self, name="runs.csv"):
        return pd.read_csv(self.results / name, keep_default_na=False)


@pytest.fixture
def workflow(tmp_path):
    folder = tmp_path / "a folder with spaces"
    init(folder)
    return Workflow(folder)
