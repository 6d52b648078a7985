"""What users can rely on, as lines of text: signatures, attributes, flags and JSON fields.

To pin a release, run this file with that release's checkout as the current folder and as PYTHONPATH, and save what
it prints. A line that ends in "is required" is a demand on the user, and any other is a promise.
"""

import argparse
import contextlib
import inspect
import io
import json
import re
import tempfile
from pathlib import Path

import bqdask
from bqdask.cli import COMMANDS, main

CHECKOUT = Path(bqdask.__file__).parents[1]
PLANT = CHECKOUT / "graphs" / "plant"
REQUIRED = " is required"
# Users only receive the other classes.
CONSTRUCTED = "NodeLP", "CVaR"


def surface(is_public=lambda name: True):
    """`is_public` chooses among the attributes of objects."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        return list(dict.fromkeys([*_functions(), *_attributes(folder, is_public), *_flags(), *_json_fields(folder)]))


def signature_lines(name, function):
    for position, parameter in enumerate(inspect.signature(function).parameters.values()):
        subject = f"{name}: {parameter.name}"
        if parameter.kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD):
            yield f"{name}: takes any {parameter.kind.description} arguments"
            continue
        if parameter.kind != parameter.KEYWORD_ONLY:
            yield f"{subject} is argument {position}"
        if parameter.kind != parameter.POSITIONAL_ONLY:
            yield f"{subject} is a keyword"
        yield subject + (REQUIRED if parameter.default is parameter.empty else f" defaults to {parameter.default!r}")


def broken_promises(released, present):
    """Promises that are gone, and new demands by a function or command that was released."""
    subjects = {line.partition(":")[0] for line in released}
    gone = [line for line in released if line not in present and not line.endswith(REQUIRED)]
    demands = [line for line in present if line not in released and line.endswith(REQUIRED)]
    return gone + [line for line in demands if line.partition(":")[0] in subjects]


def _functions():
    for name in bqdask.__all__:
        item = getattr(bqdask, name)
        yield f"{name}: is exported"
        if inspect.isfunction(item) or name in CONSTRUCTED:
            yield from signature_lines(name, item)
        elif inspect.isclass(item) and issubclass(item, Exception):
            yield from (f"{name}: is a {base.__name__}" for base in item.__mro__[1:-3])


def _attributes(folder, is_public):
    for name, item in _objects(folder).items():
        for attribute in dir(item):
            is_factory = isinstance(inspect.getattr_static(item, attribute), staticmethod | classmethod)
            if is_public(attribute) and not (attribute.startswith("_") or is_factory or hasattr(tuple, attribute)):
                yield f"{name}: has {attribute}"
                if inspect.isfunction(getattr(type(item), attribute, None)):
                    yield from signature_lines(f"{name}.{attribute}", getattr(item, attribute))
        for position, field in enumerate(getattr(item, "_fields", ())):
            yield f"{name}: {field} is item {position}"


def _objects(folder):
    """Real answers, so that their classes are free to move."""
    program = bqdask.load_smps(PLANT)
    tree = program.tree()
    result = bqdask.solve(tree)
    infeasible, unbounded = (bqdask.solve(bqdask.read_smps(path)).certificate for path in _hopeless_files(folder))
    result.write(folder / "solution.json")
    estimate = bqdask.estimate(program, 2, replications=2, batches=2, batch_size=2)
    return {
        "NodeLP": tree.nodes[0]["lp"],
        "extensive_form()": bqdask.extensive_form(tree),
        "load_smps()": program,
        "load_smps().size()": program.size(),
        "Result": result,
        "Result.x": result.x,
        "Result.history[]": result.history[0],
        "Result.timeline[]": result.timeline[0],
        "Infeasibility": infeasible,
        "Infeasibility.violations[]": infeasible.violations[0],
        "Unboundedness": unbounded,
        "read_solution()": bqdask.read_solution(folder / "solution.json"),
        "Factors": bqdask.Factors.__new__(bqdask.Factors),
        "CVaR": bqdask.CVaR(0.9),
        "analyze()": bqdask.analyze(tree),
        "evaluate()": bqdask.evaluate(tree, result.first_stage),
        "estimate()": estimate,
        "estimate().lower": estimate.lower,
    }


def _hopeless_files(folder):
    for name, cost, bound in ("infeasible", 1, "UP BOUND X 1"), ("unbounded", -1, "LO BOUND X 1"):
        text = f"NAME\nROWS\n N COST\n G NEED\nCOLUMNS\n X COST {cost} NEED 1\nRHS\n RHS NEED 2\nBOUNDS\n {bound}\n"
        (folder / f"{name}.mps").write_text(f"{text}ENDATA\n")
        yield folder / f"{name}.mps"


def _flags():
    for name, command in COMMANDS.items():
        command.configure(parser := argparse.ArgumentParser(add_help=False))
        positional = [action for action in parser._actions if not action.option_strings]
        for action in parser._actions:
            for flag in action.option_strings or [f"argument {positional.index(action)}"]:
                subject = f"bqdask {name}: {flag}"
                yield f"{subject} takes {1 if action.nargs is None else action.nargs} values"
                yield subject + (REQUIRED if action.required else f" defaults to {action.default!r}")
                yield from (f"{subject} may be {choice}" for choice in action.choices or ())


def _json_fields(folder):
    infeasible, unbounded = _hopeless_files(folder)
    for command, *arguments in [
        ("solve", PLANT),
        ("solve", infeasible),
        ("solve", unbounded),
        ("info", PLANT),
        ("export", PLANT, "--output", folder / "plant.mps"),
        ("analyze", PLANT),
        ("frontier", PLANT, "--weights", "0,1"),
        ("estimate", PLANT, "--sample", 2, "--replications", 2, "--batches", 2, "--batch-size", 2),
    ]:
        with contextlib.redirect_stdout(io.StringIO()) as output:
            main([command, *map(str, arguments), "--json", "--quiet"])
        yield from (f"bqdask {command} --json: {field}" for field in _fields(json.loads(output.getvalue())))


def _fields(value, path=""):
    if isinstance(value, dict):
        for key, item in value.items():
            yield from _fields(item, f"{path}.{key}")
    elif isinstance(value, list) and value:
        yield from _fields(value[0], f"{path}[]")
    else:
        yield f"{path} is {'text' if isinstance(value, str) else 'a list' if value == [] else 'a scalar'}"


if __name__ == "__main__":
    manual = "".join(page.read_text(encoding="utf-8") for page in (CHECKOUT / "docs").glob("*.md"))
    documented = set(re.findall(r"\w+", " ".join(re.findall(r"`([^`\n]+)`", manual))))
    print("\n".join(surface(documented.__contains__)))
