"""`stars check`, the JSON Schema, and the study that `stars init` starts with."""

import json
import subprocess
import sys
from pathlib import Path

import jsonschema
import pytest
from conftest import PATIENCE, ROOT

from stars._yaml import read_yaml
from stars.cli import init, main
from stars.pipeline.config import resolve_study
from stars.pipeline.schema import study_schema
from stars.runs.runner import compute

FAULTY = """
sedes: 3
sigma: [-1, 0.1, many]
default_figures: some
noise: [additiv, multiplicative]
problems:
  - {name: ROSENBR, n: 4}
  - {name: ROSENBROK}
  - {name: CUBE, n: 4, lable: A, evaluations: -3}
variants:
  - {name: A, algorithm: paper, subspace_dimm: 2, gamma: 0.5}
  - {name: B, python: "absent.py:solve"}
  - {name: C}
peers: [{name: Old, stored: absent.zip}]
figures:
  - {name: f, kind: data_profile, variants: [B, C], widht: 3}
  - {name: g, kind: log_ration}
tables: [{name: t, value: time}]
"""


def mistakes(text):
    Path("s.yaml").write_text(text)
    with pytest.raises(SystemExit) as stop:
        main(["check", "s.yaml"])
    return [line[2:] for line in stop.value.code.splitlines()[1:]]


def test_each_mistake_is_named_once_and_none_that_only_follows_from_another(scratch):
    expected = [
        "unknown key 'sedes'. Did you mean 'seeds'?",
        "sigma[0]: ",
        "sigma[2]: ",
        "default_figures: ",
        "noise[0]: unknown value 'additiv'",
        "problems[1]: unknown problem 'ROSENBROK'",
        "problems[2]: unknown key 'lable'",
        "problems[2]: evaluations: ",
        "variants[0] (A): unknown option 'subspace_dimm'",
        "variants[0] (A): gamma: ",
        "variants[1] (B): there is no file 'absent.py'",
        "peers (Old): stored: there is no file 'absent.zip'",
        "figures[0]: unknown key 'widht'",
        "figures[1]: kind: unknown value 'log_ration'",
        "tables[0]: value: unknown value 'time'",
    ]
    found = mistakes(FAULTY)
    assert [line[: len(start)] for line, start in zip(found, expected, strict=True)] == expected


def test_a_mistake_of_two_entries_together_hides_no_other(scratch):
    text = "problems: CUBE\nvariants: [{name: A}, {name: a}]\ntables: [{name: t, decimals: -1}]"
    first, second = mistakes(text)
    assert "duplicate name 'a'" in first and second.startswith("tables[0]: decimals")


def test_the_size_counts_the_files_that_exist_and_snakemake_is_not_loaded(scratch, capsys):
    text = "problems: [{name: CUBE, sweep: {n: [3, 4, 5]}}]\nvariants: [{name: A}, {name: B, "
    text += "algorithm: paper, subspace_dim: 1}]\nnoise: additive\nseeds: 25\nbudget: 2"
    Path("s.yaml").write_text(text)
    study = resolve_study(read_yaml(ROOT / "config.yaml") | read_yaml(Path("s.yaml")))
    compute(study.groups[-3:])
    script = "import sys, stars.cli; stars.cli.main(); assert 'snakemake' not in sys.modules"
    command = [sys.executable, "-c", script, "check", "s.yaml"]
    said = subprocess.check_output(command, text=True, timeout=PATIENCE)
    # 3 problems × 2 variants × 2 distributions, with 25 seeds in two files.
    assert "Runs: 300." in said and "Run files: 24, of which 3 exist." in said
    assert "of CPU time" in said and not Path(".snakemake").exists()


def test_the_study_from_init_has_no_mistake_and_names_its_schema(scratch, capsys):
    init(scratch)
    main(["check", "study.yaml"])
    assert "has no mistake" in capsys.readouterr().out
    name = Path("study.yaml").read_text().splitlines()[0].partition("$schema=")[2]
    main(["check", "--schema"])
    assert capsys.readouterr().out == Path(name).read_text()


@pytest.fixture(scope="module")
def validator():
    schema = json.loads(study_schema())
    jsonschema.Draft7Validator.check_schema(schema)
    return jsonschema.Draft7Validator(schema)


def test_the_schema_accepts_every_study_of_the_repository(validator):
    patterns = ("config.yaml", "workflow/**/*.yaml", "examples/*/study.yaml", "benchmarks/*/*.yaml")
    files = [file for pattern in patterns for file in ROOT.glob(pattern)]
    assert len(files) > 20
    for file in files:
        study = json.loads(json.dumps(read_yaml(file)))
        assert not [error.json_path for error in validator.iter_errors(study)], file


@pytest.mark.parametrize(
    "study",
    [
        {"sedes": 3},
        {"distributions": ["gauss"]},
        {"budget": "long"},
        {"problems": [{"name": "CUBE", "size": 3}]},
        {"variants": [{"name": "A", "algorithm": "paper", "sketch": "dense"}]},
        {"variants": [{"name": "A", "subspace_dimm": 2}]},
        {"peers": [{"name": "A", "peer": "cmaes"}]},
        {"figures": [{"name": "f", "kind": "profile"}]},
        {"tables": [{"name": "t", "value": "time"}]},
    ],
)
def test_the_schema_refuses_a_mistake(validator, study):
    assert not validator.is_valid(study)


def test_a_program_without_any_file_gets_a_warning(scratch, capsys):
    Path("a.sh").touch()
    Path("s.yaml").write_text(
        "problems: CUBE\nvariants: [{name: Bare, command: sh}, {name: Named, command: sh a.sh}, "
        "{name: Listed, command: sh, files: a.sh}, {name: STARS}]"
    )
    main(["check", "s.yaml"])
    assert "Warning: no file counts as the code of Bare. " in capsys.readouterr().out


@pytest.mark.parametrize(
    ("text", "start"),
    [
        ("problems: [{set: more_wild}]", "problems[0]: set: unknown value"),
        (
            "problems: [{set: more-wild, include: rosenbrok}, {set: more-wild, include: bard}]\n"
            "variants: [{name: A}]",
            "problems[0]: include: unknown problem",
        ),
        (
            "problems: CUBE\nvariants: [{name: A}, {name: B, command: ./no}]\n"
            "figures: [{name: d, kind: log_ratio, variants: [A, B]}]",
            "variants[1] (B): command: there is no program",
        ),
    ],
)
def test_what_stands_in_for_a_mistake_adds_none(text, start, scratch):
    [found] = mistakes(text)
    assert found.startswith(start)
