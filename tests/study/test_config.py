import re
import subprocess
import sys

import pytest
from conftest import ROOT, TINY

from stars import StarsError
from stars._yaml import read_yaml
from stars.harness.samples import score_point
from stars.pipeline.config import resolve_study
from stars.pipeline.packing import pack
from stars.runs.facts import gather
from stars.study.best_known import read_best_known


def variant(**options):
    return {"variants": [{"name": "V", **options}]}


def paths(config):
    return {group.path for group in resolve_study(config).groups}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"tolerance": [0.1]}, "unknown key 'tolerance'. Did you mean 'tolerances'.*budget"),
        ({"problems": ["ROSENBROCK"]}, r"problems\[0\].*Did you mean 'ROSENBR'.*YATP2SQ"),
        ({"problems": [{"name": "BRATU2D", "n": 90}]}, "81 and 100"),
        ({"problems": [{"name": "CUBE", "size": 9}]}, "unknown key 'size'"),
        ({"problems": ["paper", "cube"]}, "CUBE is listed twice"),
        ({"problems": [{"python": "nowhere.py:f"}]}, "no file 'nowhere.py'"),
        ({"problems": [{"python": "math:pi"}]}, "must be a stars.problems.Problem"),
        ({"noise": []}, "noise: the list is empty.*additive, multiplicative"),
        ({"variants": []}, "variants: the list is empty"),
        ({"seeds": []}, "seeds: the list is empty"),
        ({"distributions": ["cauchy"]}, r"distributions\[0\].*normal, uniform"),
        ({"sigma": ["1e-3", 0.001]}, "sigma: 0.001 is listed twice"),
        ({"sigma": -1}, r"sigma\[0\]"),
        ({"sigma": "nan"}, r"sigma\[0\]"),
        ({"tolerances": [1]}, r"tolerances\[0\]"),
        ({"seeds": True}, "seeds: expected a number"),
        ({"seeds": 2.5}, "seeds"),
        ({"seeds": "1e12"}, "4,000,000,000,000 runs or more.*10,000,000"),
        ({"seeds": 100_000}, "40,000 run files.*26,000. Raise seeds_per_file"),
        (variant(files="data.csv"), "files: there is no 'data.csv'"),
        (variant(run_seconds=0), "run_seconds"),
        ({"study": "Reference"}, "study: .*taken"),
        ({"study": "../up"}, "study: "),
        ({"variants": [{"name": "a"}, {"name": "A"}]}, "duplicate name 'A'"),
        ({"variants": ["G-STARS-2"]}, r"variants\[0\]: expected a name"),
        (variant(algorithm="paper", subspace_dim=6), "V.*ARGLALE.*p = 6 exceeds n = 5"),
        (variant(algorithm="paper", sketch="gausian"), "sketch.*gaussian, hashing"),
        (variant(algorithm="paper", sample=3), "Did you mean 'samples'"),
        (variant(budget=3), "'budget' is the study's"),
        (variant(peer="cma"), "cma-es, spsa"),
        (variant(peer="spsa", step=1), "unknown option 'step'.*first_step"),
        (variant(scipy="Nelder"), "Nelder-Mead"),
        (variant(peer="spsa", scipy="Powell"), "not both"),
        (variant(python="math:pi"), "must be a function"),
        ({"peers": [{"name": "CMA-ES"}]}, r"peers\[0\].*would run STARS. Add `peer: cma-es`"),
        ({"peers": [{"name": "CMA-ES"}], "stored": "results/reference/small"}, "would run STARS"),
        ({"variants": [{"name": "nelder mead"}]}, "Add `scipy: Nelder-Mead`"),
        ({"variants": [{"name": "L-BFGS-B (tuned)"}]}, "Add `scipy: L-BFGS-B`"),
        ({"variants": [{"name": "CMAES, with seeds", "seeded": True}]}, "Add `peer: cma-es`"),
    ],
)
def test_a_fault_gets_one_line_that_names_it(change, message):
    with pytest.raises(StarsError, match=message) as error:
        resolve_study(TINY | change)
    assert "\n" not in str(error.value)


@pytest.mark.parametrize(
    "entry",
    [{"name": "STARS after ARS"}, {"name": "BFGS-like"}, {"name": "CG", "algorithm": "adaptive"}],
)
def test_other_names_may_stand_for_the_default_algorithm(entry):
    assert paths(TINY | {"variants": [entry]}) == paths(TINY | variant())


def test_spellings_and_spelt_out_defaults_name_the_same_files():
    plain = TINY | variant(algorithm="paper", subspace_dim=2, reuse_samples=False)
    loose = TINY | variant(Algorithm="PAPER", subspace_dim="2", reuse_samples="false", gamma="2e0")
    loose |= {"sigma": "0.001", "seeds": ["1", 0], "budget": "60", "distributions": "Normal"}
    assert paths(plain) == paths(loose)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_config_files_may_come_from_windows(tmp_path, encoding):
    text = (ROOT / "config.yaml").read_text().replace("\n", "\r\n")
    (tmp_path / "config.yaml").write_bytes(text.encode(encoding))
    assert read_yaml(tmp_path / "config.yaml") == read_yaml(ROOT / "config.yaml")


def test_the_default_config_is_the_papers_experiment():
    study = resolve_study(read_yaml(ROOT / "config.yaml"))
    assert sum(len(group.seeds) for group in study.groups) == 25_600
    assert (study.budget, study.sigma, len(study.problems)) == (1500, [1e-3], 40)


@pytest.mark.slow
@pytest.mark.stored_stream
@pytest.mark.parametrize("path", sorted(ROOT.glob("workflow/studies/*.yaml")), ids=lambda p: p.stem)
def test_each_study_is_valid_and_fits_its_stored_rows(path, monkeypatch):
    monkeypatch.chdir(ROOT)
    if path.stem.startswith(("simulators", "simopt")):
        pytest.importorskip("simopt", reason="simoptlib is absent: see `make test-simopt`")
    study = resolve_study(read_yaml(ROOT / "config.yaml") | read_yaml(path))
    assert study.name == path.stem
    # Only a best known value is checked against the mean at x0, which takes long to simulate.
    known = {name for name, _ in read_best_known(ROOT / "workflow/studies/best_known.csv")}
    if not any({problem.label, problem.family} & known for problem in study.problems):
        monkeypatch.setattr(
            "stars.runs.facts.score_point", lambda one, x, _: score_point(one, x, 2)
        )
    # This raises if a problem no longer is the one behind its stored results or best known value.
    assert bool(gather(study, []).answers) == bool(study.stored_peers)


def test_packing_covers_each_file_once_and_sizes_the_requests():
    config = read_yaml(ROOT / "config.yaml")
    config["variants"].append(config["variants"][0] | {"name": "twin"})
    study = resolve_study(config)
    for seconds, fewest, most in [(0, 1280, 1280), (10, 41, 640), (600, 1, 40), (None, 32, 64)]:
        jobs = pack(study, seconds, time_factor=1).jobs.values()
        files = [group.path for job in jobs for group in job.groups]
        assert len(files) == len(set(files)) == 1280 and fewest <= len(jobs) <= most
        assert not seconds or all(job.seconds <= seconds for job in jobs)
        assert all(
            job.seconds < 60 * job.minutes(None, 1) < 60 * job.minutes(None, 2) for job in jobs
        )


def test_an_axis_with_a_gap_stays_a_wildcard():
    study = resolve_study(TINY | {"problems": ["CUBE"]})
    assert set(pack(study, 1e6, time_factor=1).inside) == {"noise", "variant"}
    del study.distinct_groups[0]
    assert len(pack(study, 1e6, time_factor=1).jobs) == 3


def test_a_run_files_path_can_be_read():
    study = resolve_study(TINY | {"seeds": [0, 1, 2, 5], "sigma": 0.25, "budget": 1e3})
    assert re.fullmatch(
        r"results/runs/ROSENBR-6-\w{8}/paper-gaussian-p2-\w{8}/"
        r"additive-normal-sigma0\.25-budget1000-seeds0-2\+5\.npz",
        study.groups[0].path.as_posix(),
    )


def test_computing_runs_imports_no_heavy_library():
    code = (
        "import sys, stars.pipeline.jobs, stars.runs.runner;"
        "print(*{'pandas', 'matplotlib', 'scipy'} & sys.modules.keys())"
    )
    assert subprocess.check_output([sys.executable, "-c", code]).strip() == b""
