"""Each peer, through a whole study: its runs, its incumbent, the tables and the report."""

import json

import pytest
from conftest import TINY

import stars
from stars.pipeline import jobs
from stars.pipeline.config import resolve_study
from stars.pipeline.packing import pack
from stars.runs.runner import compute
from stars.study.variant_kinds import PEERS

PROBLEMS = {
    "dfo-ls": {"name": "ROSENBR", "n": 2, "residuals": True},
    "powell-constrained": {"name": "HS22"},
    "cma-es-constrained": {"name": "HS22"},
    "cma-es-integer": {"name": "sphere", "n": 2, "integers": 1},
}
BUDGETS = {"gp-sampler": 12, "pybads": 50, "nomad": 40, "tpe": 40, "py-bobyqa": 40, "dfo-ls": 20}


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", PEERS, ids=lambda name: f"simopt-{name}" if PEERS[name].extra == "simopt" else name
)
def test_a_peer_gets_through_a_whole_study(name, scratch, monkeypatch):
    pytest.importorskip(PEERS[name].module)
    problem = PROBLEMS.get(name, {"name": "ROSENBR", "n": 2}) | {
        "evaluations": BUDGETS.get(name, 600)
    }
    config = {"problems": [problem], "noise": "additive", "seeds": 1}
    config["variants"] = [{"name": "G", "algorithm": "paper", "subspace_dim": 1, "fd_step": 0.01}]
    study = resolve_study(TINY | config | {"peers": [{"name": "Peer", "peer": name}]})
    compute(study.groups)
    # Drawing takes most of the time, and knows nothing of a peer but its name.
    monkeypatch.setattr("stars.report.page._embedded", str)
    for job in (jobs.collect, jobs.tables, jobs.problem_table, jobs.provenance, jobs.html_report):
        job(study)

    [run] = stars.load_study(study.folder).runs.query("peer").itertuples()
    assert not run.failure and run.incumbent[-1] == run.f_final
    # One that names no incumbent before its answer has only x0 and that.
    assert len(run.incumbent) > 2 or run.incumbent_at[-1] < run.evaluations or run.f_final == run.f0
    assert "<td>Peer</td>" in (study.folder / "report.html").read_text()
    assert json.loads((study.folder / "provenance.json").read_text())["versions"]["numpy"]


def test_a_slow_peers_jobs_get_time_for_it(monkeypatch):
    monkeypatch.setattr("stars.study.variant_kinds.find_spec", lambda name: True)
    monkeypatch.setattr("importlib.metadata.version", lambda name: "1")
    config = {"problems": [{"name": "sphere", "n": 2, "evaluations": 200}], "seeds": 480}
    study = resolve_study(TINY | config | {"variants": [{"name": "V", "peer": "pybads"}]})
    packed = pack(study, 600, 1).jobs.values()
    # Measured: 10 to 24 ms an evaluation.
    assert len(packed) > 1
    assert all(60 * job.minutes(None, 1) > 0.024 * 200 * 20 * len(job.groups) for job in packed)
