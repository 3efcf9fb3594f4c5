"""A project folder for `stars run`, with a small shell script as its program."""

import json
import os
import signal
import subprocess
import sys

import pandas as pd
import pytest
import yaml

from stars.cli import main

SIMULATOR = """\
#!/bin/sh
here=$(dirname "$0")
echo "$*" >> "$here/calls"
calls=$(wc -l < "$here/calls")
{before}
awk -v a="$1" -v b="$2" -v seed="$3" 'BEGIN {{
    printf "v2 starts\\ncost = %.17g\\n", (a - 1)^2 + (b - 2)^2 + seed % 101 / 1000 }}' {after}
"""


class Project:
    def __init__(self, folder, capsys):
        self.folder, self.capsys = folder, capsys
        self.file, self.out = folder / "wing.yaml", folder / "wing-results"
        self.keys = {
            "command": ["./sim.sh", "{a}", "{b}", "{seed}"],
            "variables": {"a": {"start": 3, "low": -5, "high": 5}, "b": 0},
            "budget": 30,
        }
        folder.mkdir()
        self.program()

    def program(self, before="", after=""):
        # A killed run's last program may still be starting from the old file.
        (self.folder / "sim.sh").unlink(missing_ok=True)
        (self.folder / "sim.sh").write_text(SIMULATOR.format(before=before, after=after))
        (self.folder / "sim.sh").chmod(0o755)

    def write(self, **changes):
        self.keys |= changes
        self.file.write_text(yaml.safe_dump(self.keys, sort_keys=False))

    def run(self, *arguments, **changes):
        self.write(**changes)
        main(["run", str(self.file), *arguments])
        self.said = "".join(self.capsys.readouterr())
        return json.loads((self.out / "result.json").read_text())

    def refusal(self, *arguments, **changes):
        with pytest.raises(SystemExit) as raised:
            self.run(*arguments, **changes)
        return str(raised.value.code)

    def start(self, *arguments, **changes):
        self.write(**changes)
        return subprocess.Popen(
            [sys.executable, "-m", "stars.cli", "run", self.file, *arguments],
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            env=os.environ | {"PYTHONIOENCODING": "ascii"},
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        )

    @property
    def calls(self):
        path = self.folder / "calls"
        return path.read_text().splitlines() if path.exists() else []

    @property
    def table(self):
        return pd.read_csv(self.out / "evaluations.csv")
