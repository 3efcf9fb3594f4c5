"""What each variant is, in words."""

import ast
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from stars.library.setup import OPTIONS
from stars.study.run_groups import Variant
from stars.study.study import Study

PEERS = Path(__file__).parent.parent / "peers"
SUBSPACES = {"gaussian": "Gaussian", "hashing": "hashing", "orthonormal": "orthonormal"}
MOST_NAMED = 4


def listed(names: list[str]) -> str:
    more = len(names) - MOST_NAMED
    return "; ".join(names[:MOST_NAMED]) + (f" and {more} more" if more > 0 else "")


def variant_rows(study: Study) -> list[dict[str, Any]]:
    return [{"variant": one.name, "description": describe(one)} for one in study.all_variants]


def describe(variant: Variant) -> str:
    if not variant.solver:
        return f"Stored rows, of {_assignments(variant.entry)}."
    options = dict(variant.solver["options"])
    if algorithm := variant.solver.get("algorithm"):
        text = _paper(options) if algorithm == "paper" else "Adaptive STARS, the default algorithm."
        defaults = {key: field.default for key, field in OPTIONS[algorithm].model_fields.items()}
        if algorithm == "paper":
            del defaults["fd_step"]  # unless it is given, each problem brings its own
        options = {k: v for k, v in options.items() if k not in defaults or v != defaults[k]}
    else:
        text = _callable(variant.solver["callable"])
    options |= {key: value for key, value in variant.solver.items() if value is True}
    if variant.run_seconds:
        options["run_seconds"] = variant.run_seconds
    return f"{text} With {_assignments(options)}." if options else text


def _assignments(options: Mapping[str, Any]) -> str:
    return ", ".join(f"{key} = {value}" for key, value in options.items())


def _paper(options: dict[str, Any]) -> str:
    """Takes out of `options` those that it puts into words."""
    sketch, samples = options.pop("sketch"), options.pop("samples")
    if sketch == "identity":
        space = "along all n coordinates"
    else:
        p = options.pop("subspace_dim")
        size = f" of dimension {p}" if p and p != "theorem" else " of the theorem's size" * bool(p)
        space = f"in subspaces{size} drawn by {sketch}"
        if sketch in SUBSPACES:
            space = f"in random {SUBSPACES[sketch]} subspaces{size}"
    count = f"as many samples as {'the theorem' if samples == 'theorem' else samples} asks for"
    if isinstance(samples, int):
        count = f"{samples} sample{'s' * (samples != 1)}"
    return f"The paper's Algorithm 1 {space}, with {count} at each point."


def _callable(reference: str) -> str:
    """A peer is described by the first line of its adapter's module, or of its function."""
    module, _, name = reference.rpartition(":")
    adapter = PEERS / f"{module.removeprefix('stars.peers.').replace('.', '/')}.py"
    if module.startswith("stars.peers.") and adapter.is_file():
        tree = ast.parse(adapter.read_bytes())
        own = [
            node for node in tree.body if isinstance(node, ast.FunctionDef) and node.name == name
        ]
        described = ast.get_docstring(own[0] if own and name != "solve" else tree) or reference
        return described.splitlines()[0] + ("" if own else f" This is {name}.")
    return f"The function {reference}."
