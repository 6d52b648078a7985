import ast
from pathlib import Path

import bqdask


def imported_packages(file):
    for node in ast.walk(ast.parse(file.read_bytes())):
        if isinstance(node, ast.Import):
            yield from (alias.name.partition(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and not node.level:
            yield node.module.partition(".")[0]


def test_only_the_jit_package_imports_numba_or_llvmlite():
    files = Path(bqdask.__file__).parent.rglob("*.py")
    assert {file.parent.name for file in files if {"numba", "llvmlite"} & set(imported_packages(file))} == {"jit"}
