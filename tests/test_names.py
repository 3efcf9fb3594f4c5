"""A search for a class or a public function must find one definition."""

import ast
from collections import defaultdict

from stars.study.imports import PACKAGE

# Each command has a `main`, and run files name each peer's adapter as `stars.peers.NAME:solve`.
BY_CONVENTION = {"main", "solve"}


def test_no_two_classes_or_public_functions_share_a_name():
    homes = defaultdict(list)
    for path in PACKAGE.rglob("*.py"):
        for node in ast.parse(path.read_bytes()).body:
            is_public_function = isinstance(node, ast.FunctionDef) and node.name[0] != "_"
            if is_public_function or isinstance(node, ast.ClassDef):
                homes[node.name].append(path.relative_to(PACKAGE).as_posix())
    assert len(homes) > 500
    shared = {name: files for name, files in homes.items() if len(files) > 1}
    assert not {name: shared[name] for name in shared.keys() - BY_CONVENTION}
