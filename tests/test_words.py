"""The source speaks the field's language, and one name means one thing."""

import ast
import re
from collections import defaultdict
from pathlib import Path

import bqdask

SOURCES = sorted(Path(bqdask.__file__).parent.rglob("*.py"))


def test_no_two_modules_define_a_class_or_constant_of_one_name():
    homes = defaultdict(list)
    for path in SOURCES:
        for statement in ast.parse(path.read_text(encoding="utf-8")).body:
            if "TypeVar(" in ast.unparse(statement)[:40]:
                continue
            targets = [name for target in getattr(statement, "targets", ()) for name in ast.walk(target)]
            names = (
                [statement.name] if isinstance(statement, ast.ClassDef) else [getattr(one, "id", "") for one in targets]
            )
            for name in filter(lambda name: name[:1].isupper(), names):
                homes[name].append(path.stem)
    assert {name: places for name, places in homes.items() if len(places) > 1} == {}


def test_private_words_that_the_field_has_words_for_are_gone():
    retired = re.compile(r"(?<![a-z])(inbox|outbox|crown|wir(e|es|ed|ing|ings))(?![a-z])", re.IGNORECASE)
    assert [path.name for path in SOURCES if retired.search(path.read_text(encoding="utf-8"))] == []
