"""A JSON Schema of a study file, made from the models that check it, for an editor's completion.

It knows each key in its usual spelling. What depends on other keys is left to `stars check`.
"""

import json
from typing import Any

from pydantic import BaseModel, TypeAdapter
from pydantic.json_schema import GenerateJsonSchema

from stars.harness.noise import NOISE_TYPES
from stars.library.setup import OPTIONS
from stars.peers.scipy_method import METHODS
from stars.report.figure_kinds import FIGURE_KINDS
from stars.report.table_kinds import TableSpec
from stars.study.config import Config
from stars.study.noises import BuiltinNoiseEntry, OwnNoiseEntry
from stars.study.problem_kinds import PROBLEM_KINDS
from stars.study.problem_sets import SetEntry
from stars.study.transforms import NAMES, PERTURBED
from stars.study.variant_kinds import (
    PEERS,
    VARIANT_KINDS,
    EarlierVariantEntry,
    StarsSwitches,
    StudyKeys,
)

Schema = dict[str, Any]

SWEEP = {"sweep": {"type": "object"}}
TEXT = {"type": ["string", "number"]}


class _Generator(GenerateJsonSchema):
    """Pydantic cannot see into validators, so those of this package are described here."""

    def function_plain_schema(self, schema: Any) -> Schema:
        names, kind, function = getattr(schema["function"]["function"], "accepts", ((), Any, False))
        choices: list[Schema] = [{"enum": list(names)}] if names else []
        choices += [TypeAdapter(kind).json_schema()] if kind else []
        choices += [{"type": "string", "pattern": ":"}] if function else []
        return choices[0] if len(choices) == 1 else {"anyOf": choices}

    def function_wrap_schema(self, schema: Any) -> Schema:
        return {}

    def function_before_schema(self, schema: Any) -> Schema:
        inner = self.generate_inner(schema["schema"])
        return _one_or_list(inner["items"]) if inner.get("type") == "array" else inner

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False


def _one_or_list(item: Schema) -> Schema:
    return {"anyOf": [item, {"type": "array", "items": item}, {"type": "null"}]}


def _properties(model: type[BaseModel]) -> Schema:
    """A field that is itself a model is written out in place."""
    schema = model.model_json_schema(schema_generator=_Generator)
    return {
        key: schema["$defs"][field["$ref"].rpartition("/")[2]] if "$ref" in field else field
        for key, field in schema["properties"].items()
    }


def _entry(properties: Schema, *required: str, is_open: bool = False) -> Schema:
    """`is_open` allows further keys, such as the options of a user's solver."""
    return {
        "type": "object",
        "properties": properties,
        "required": list(required),
        "additionalProperties": is_open,
    }


def _variants() -> list[Schema]:
    common = {"name": TEXT} | _properties(StudyKeys) | SWEEP
    of_stars: Schema = common | _properties(StarsSwitches) | {"x_scale": {}}
    entries = [
        _entry(
            of_stars | _properties(options) | {"algorithm": {"const": name}},
            "name",
            *([] if name == "adaptive" else ["algorithm"]),
        )
        for name, options in OPTIONS.items()
    ]
    choices = {"peer": {"enum": list(PEERS)}, "scipy": {"enum": list(METHODS)}}
    keys = sorted({kind.key for kind in VARIANT_KINDS} - {"", "algorithm"})
    return entries + [
        _entry(common | {key: choices.get(key, {})}, "name", key, is_open=True) for key in keys
    ]


def study_schema() -> str:
    problems = [
        _entry(_properties(kind.entry_model) | SWEEP, kind.entry_key) for kind in PROBLEM_KINDS
    ]
    problems.append(_entry(_properties(SetEntry) | SWEEP, "set"))
    noises = [
        _entry(_properties(BuiltinNoiseEntry), "type"),
        _entry(_properties(OwnNoiseEntry), "python"),
    ]
    figures = [
        _entry(_properties(kind) | {"kind": {"const": name}}, "name", "kind")
        for name, kind in FIGURE_KINDS.items()
    ]
    earlier = {"name": TEXT} | _properties(EarlierVariantEntry) | _properties(StudyKeys) | SWEEP
    transforms = [
        {"enum": [name for name in NAMES if name != PERTURBED]},
        {"type": "string", "pattern": f"^{PERTURBED}="},
        _entry({PERTURBED: {"type": "number"}}, PERTURBED),
    ]
    entries = {
        "problems": [{"type": "string"}, *problems],
        "variants": _variants(),
        "peers": [*_variants(), _entry(earlier, "name", "stored")],
        "noise": [{"enum": list(NOISE_TYPES)}, *noises],
        "transforms": transforms,
        "figures": figures,
        "tables": [_entry(_properties(TableSpec), "name")],
        "seeds": [{"type": "integer", "minimum": 0}],
    }
    keys = _properties(Config) | {key: _one_or_list({"anyOf": entries[key]}) for key in entries}
    schema = {"$schema": "http://json-schema.org/draft-07/schema#", "title": "A study of stars"}
    # No key is required, since a study file inherits from config.yaml.
    return json.dumps(schema | _entry(keys | {"study": TEXT}), indent=1) + "\n"
