import json

import yaml
from conftest import TINY

from stars.pipeline import stale
from stars.pipeline.config import resolve_study


def test_only_a_reference_with_other_code_is_listed(scratch, capsys):
    (scratch / "config.yaml").write_text(yaml.safe_dump(TINY))
    then = resolve_study(TINY).description
    for name in ("current", "old"):
        (folder := scratch / "results/reference" / name).mkdir(parents=True)
        (folder / "provenance.json").write_text(json.dumps({"config": then}))
        assert stale.main() == (name == "old")
        then["variants"][1]["code"] = "another digest"
    assert capsys.readouterr().out == "old: STARS\n"
    assert not stale.main("current") and stale.main("current", "absent")
    assert capsys.readouterr().out == "absent: it has no provenance.json\n"
