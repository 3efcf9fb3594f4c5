import gc
import os
import runpy
import signal
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

import pandas as pd
import pytest
import warm_python
import yaml
from program_helpers import Project

from stars import _user_code
from stars.cli import init
from stars.library.workers.executors import cpu_count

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
RUN_FILES = "runs/*/*/*.npz"
# No test waits longer for a process.
PATIENCE = 300
STREAM = "STARS_TEST_STREAM"


class Workflow:
    """A folder made by `stars init`, in which the real Snakemake runs."""

    def __init__(self, folder, python):
        self.folder, self.python = folder, python
        self.results = folder / "results/tiny"
        # Most tests look at which files are written, so the runs are short.
        self.config = TINY | {"budget": 4}
        self.environment = dict(os.environ)
        self.processes = []

    def start(self, *arguments, cores=2, cold=False, **changes):
        """A `cold` start is a new Python, which has its own order of sets."""
        self.config |= changes
        (self.folder / "config.yaml").write_text(yaml.safe_dump(self.config))
        process = subprocess.Popen(
            [
                sys.executable if cold else self.python,
                "-m",
                "snakemake",
                "--cores",
                str(cores),
                *arguments,
            ],
            cwd=self.folder,
            env=self.environment,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            process_group=0,
        )
        self.processes.append(process)
        return process

    def close(self):
        for process in self.processes:
            if process.returncode is None:
                with suppress(ProcessLookupError):
                    os.killpg(process.pid, signal.SIGKILL)
                process.communicate(timeout=PATIENCE)

    def run(self, *arguments, succeeds=True, **options):
        process = self.start(*arguments, **options)
        output = process.communicate(timeout=PATIENCE)[0]
        assert (process.returncode == 0) == succeeds, output
        return output

    def collect(self, *arguments, **options):
        """Run as far as runs.csv, and give the run files that were written."""
        before = self.stamps()
        self.output = self.run("results/tiny/runs.csv", *arguments, **options)
        return self.written_since(before)

    def stamps(self, pattern=RUN_FILES):
        """Snakemake touches all run files of a job, but one that is written gets a new inode."""
        files = (self.folder / "results").glob(pattern)
        return {p: p.stat().st_ino if p.suffix == ".npz" else p.stat().st_mtime_ns for p in files}

    def written_since(self, before, pattern=RUN_FILES):
        return {path for path, stamp in self.stamps(pattern).items() if before.get(path) != stamp}

    def table(self, name="runs.csv"):
        return pd.read_csv(self.results / name, keep_default_na=False)


def pytest_configure(config):
    config.addinivalue_line("markers", "stored_stream: replays values stored for the usual stream")
    folder, path = str(ROOT / "tests/streams"), os.environ.get("PYTHONPATH", "").split(os.pathsep)
    if int(os.environ.get(STREAM) or 0) and folder not in path:
        os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, [folder, *path]))
        runpy.run_path(f"{folder}/sitecustomize.py")


def pytest_collection_finish():
    """The modules and tests live to the end, so no later collection need walk them."""
    gc.freeze()


@pytest.fixture(autouse=True)
def stream(request, monkeypatch):
    if request.node.get_closest_marker("stored_stream"):
        monkeypatch.delenv(STREAM, raising=False)


@pytest.fixture(scope="session")
def python():
    # Not pytest's folder, whose path may be too long for a socket.
    with tempfile.TemporaryDirectory() as folder, warm_python.start(Path(folder)) as server:
        yield Path(folder, "python")
        server.terminate()


@pytest.fixture
def workflow(tmp_path, python):
    folder = tmp_path / "a folder with spaces"
    init(folder)
    workflow = Workflow(folder, python)
    yield workflow
    workflow.close()


@pytest.fixture
def scratch(tmp_path, monkeypatch):
    """An empty working directory, whose modules are forgotten afterwards."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    yield tmp_path
    _user_code.search_in([])
    for name, module in list(sys.modules.items()):
        if str(vars(module).get("__file__") if module else "").startswith(str(tmp_path)):
            del sys.modules[name]


@pytest.fixture
def real_project(tmp_path, capsys):
    return Project(tmp_path / "a {b} folder's name", capsys)


@pytest.fixture
def project(real_project, monkeypatch):
    """Without the report, whose figures take longer than the run."""
    monkeypatch.setattr("stars.program.report.render", lambda *_: "")
    return real_project


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_auto_num_workers(config):
    """With the slow tests, one more than there are cores, since many wait for a timeout."""
    return cpu_count() + (config.option.markexpr != "not slow")
