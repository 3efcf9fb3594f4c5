import subprocess
import sys

import pytest
from conftest import ROOT, TINY

from stars import StarsError
from stars.experiment.config import load_study
from stars.pipeline.packing import pack
from stars.pipeline.plan import read_config


def variant(**options):
    return {"variants": [{"name": "V", **options}]}


def paths(config):
    return {cell.path for cell in load_study(config).cells}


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
        ({"seeds": "1e12"}, "8,000,000,000,000 runs.*10,000,000"),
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
    ],
)
def test_a_fault_gets_one_line_that_names_it(change, message):
    with pytest.raises(StarsError, match=message) as error:
        load_study(TINY | change)
    assert "\n" not in str(error.value)


def test_spellings_and_spelt_out_defaults_name_the_same_files():
    plain = TINY | variant(algorithm="paper", subspace_dim=2, reuse_samples=False)
    loose = TINY | variant(Algorithm="PAPER", subspace_dim="2", reuse_samples="false", gamma="2e0")
    loose |= {"sigma": "0.001", "seeds": ["1", 0], "budget": "60", "distributions": "Normal"}
    assert paths(plain) == paths(loose)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_config_files_may_come_from_windows(tmp_path, encoding):
    text = (ROOT / "config.yaml").read_text().replace("\n", "\r\n")
    (tmp_path / "config.yaml").write_bytes(text.encode(encoding))
    assert read_config(tmp_path / "config.yaml") == read_config(ROOT / "config.yaml")


def test_the_default_config_is_the_papers_experiment():
    study = load_study(read_config(ROOT / "config.yaml"))
    assert sum(len(cell.seeds) for cell in study.cells) == 25_600
    assert (study.budget, study.sigma, len(study.problems)) == (1500, [1e-3], 40)


@pytest.mark.parametrize("path", sorted(ROOT.glob("workflow/studies/*.yaml")), ids=lambda p: p.stem)
def test_each_study_is_valid_by_itself(path):
    assert load_study(read_config(path)).name == path.stem


def test_packing_covers_each_file_once_and_sizes_the_requests(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    config = read_config(ROOT / "config.yaml")
    config["variants"].append(config["variants"][0] | {"name": "twin"})
    study = load_study(config)
    for seconds in (0, 10, 600):
        jobs = pack(study, seconds, time_factor=1)
        files = [path for job in jobs for path in job.missing]
        assert len(files) == len(set(files)) == 1280
        assert all(job.seconds <= seconds or len(job.missing) == 1 for job in jobs)
        assert all(
            job.seconds < 60 * job.minutes(None, 1) < 60 * job.minutes(None, 2) for job in jobs
        )
    assert len(jobs) < 5


def test_a_job_keeps_its_name_while_other_jobs_finish(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    first, *others = pack(load_study(TINY), 0, time_factor=1)
    first.missing[0].parent.mkdir(parents=True)
    first.missing[0].touch()
    assert pack(load_study(TINY), 0, time_factor=1) == others


def test_computing_runs_imports_no_heavy_library():
    code = (
        "import sys, stars.pipeline.jobs, stars.experiment.runner;"
        "print(*{'pandas', 'matplotlib', 'scipy'} & sys.modules.keys())"
    )
    assert subprocess.check_output([sys.executable, "-c", code]).strip() == b""
