import re
import site
import subprocess
import sys
import tomllib
import venv

import pytest
import yaml
from conftest import PATIENCE, ROOT, Workflow
from packaging.requirements import Requirement

import stars
from stars.cli import main

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]


def test_environment_yml_agrees_with_pyproject():
    listed = yaml.safe_load((ROOT / "environment.yml").read_text())["dependencies"]
    *conda, pip = listed
    names = {name.replace("matplotlib-base", "matplotlib") for name in conda + pip["pip"]}
    assert names == {f"python{PROJECT['requires-python']}", "pip", ".", *PROJECT["dependencies"]}


@pytest.mark.parametrize(
    ("file", "extras", "left_out"),
    [
        (
            "requirements.txt",
            set(PROJECT["optional-dependencies"]) - {"simopt", "gp-sampler"},
            None,
        ),
        ("requirements-simopt.txt", {"simopt", "peers"}, "snakemake-executor-plugin-slurm"),
    ],
)
def test_every_dependency_is_pinned_within_its_range(file, extras, left_out):
    lines = [line for line in (ROOT / file).read_text().splitlines() if line[0] != "#"]
    assert all(re.fullmatch(r"[\w.-]+==[\w.]+", line) for line in lines)
    pins = dict(line.lower().split("==") for line in lines)
    for group in [PROJECT["dependencies"], *map(PROJECT["optional-dependencies"].get, extras)]:
        for wanted in map(Requirement, group):
            assert wanted.name == left_out or pins[wanted.name.lower()] in wanted.specifier


def test_init_overwrites_nothing(tmp_path):
    (tmp_path / "config.yaml").write_text("mine")
    with pytest.raises(SystemExit, match=r"nothing was written.*config\.yaml"):
        main(["init", str(tmp_path)])
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


@pytest.mark.slow
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_installed_package_runs_a_study_outside_the_checkout(source, tmp_path, monkeypatch):
    monkeypatch.delenv("PYTHONPATH", raising=False)
    pip = [sys.executable, "-m", "pip", "--quiet"]
    if source == "wheel":
        subprocess.run(
            [*pip, "wheel", "--no-deps", "--wheel-dir", tmp_path, ROOT],
            check=True,
            timeout=PATIENCE,
        )
        [package] = tmp_path.glob("*.whl")
    elif (ROOT / ".git").exists():
        package = f"git+{ROOT.as_uri()}"
    else:
        pytest.skip("this is no git checkout")
    environment = tmp_path / "an environment"
    venv.create(environment)
    python = environment / "bin/python"
    subprocess.run(
        [*pip, "--python", python, "install", "--no-deps", package], check=True, timeout=PATIENCE
    )
    # Borrow the dependencies. Their .pth files are not read, so the checkout stays out of reach.
    [packages] = environment.glob("lib/*/site-packages")
    (packages / "borrowed.pth").write_text("\n".join(site.getsitepackages()))

    workflow = Workflow(tmp_path / "my study", python)
    subprocess.run(
        [environment / "bin/stars", "init", workflow.folder], check=True, timeout=PATIENCE
    )
    for name in (
        "Snakefile",
        "config.yaml",
        "examples/next-paper/cma-es.json.gz",
        "workflow/studies/peers.yaml",
        "profiles/slurm/config.yaml",
    ):
        assert (workflow.folder / name).is_file()
    # No package lies beside it here, so it names the one that wrote it.
    environment_file = yaml.safe_load((workflow.folder / "environment.yml").read_text())
    origin = Requirement(environment_file["dependencies"][-1]["pip"][-1])
    assert origin.url.startswith(package.as_uri() if source == "wheel" else package)
    if source == "wheel":
        workflow.run(problems=workflow.config["problems"][:1])
        assert len(workflow.table()) == 8 and (workflow.results / "report.html").is_file()
    else:
        # pip builds a wheel of what is committed, so only its files could differ.
        listing = ["git", "ls-tree", "-r", "--name-only", "HEAD:src"]
        committed = subprocess.check_output(listing, cwd=ROOT, text=True).splitlines()
        assert "stars/report/report.html" in committed
        assert [name for name in committed if not (packages / name).is_file()] == []
    assert (packages / f"stars_dfo-{stars.__version__}.dist-info").is_dir()
    location = subprocess.check_output(
        [python, "-c", "import stars; print(stars.__file__)"], text=True, timeout=PATIENCE
    )
    assert location.startswith(str(environment))


def test_snakemake_is_limited_to_the_major_version_that_is_tested():
    """Later minor versions are allowed, since each private name in use has a fallback."""
    [wanted] = [r for r in map(Requirement, PROJECT["dependencies"]) if r.name == "snakemake"]
    pin = re.search(r"snakemake==(\d+)\.(\d+)", (ROOT / "requirements.txt").read_text())
    assert f"{pin[1]}.{int(pin[2]) + 1}" in wanted.specifier
    assert f"{int(pin[1]) + 1}.0" not in wanted.specifier
