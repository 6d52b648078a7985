"""Whatever was released keeps working. Additions pass."""

from pathlib import Path

import pytest

from tests.release.surface import broken_promises, signature_lines, surface


@pytest.mark.parametrize("release", ["88a0e23", "54fe06f"])
def test_every_released_signature_flag_and_json_field_is_still_there(release):
    released = Path(__file__).with_name(f"{release}.txt").read_text(encoding="utf-8").splitlines()
    assert broken_promises(released, surface()) == []


@pytest.mark.parametrize(
    ("changed", "broken"),
    [
        (lambda tree, size=1, more=2, *, tol=0.1, start=None: None, []),
        (lambda tree=None, size=1, tol=0.1: None, []),
        (lambda tree, size=1, *, tol=0.2: None, ["f: tol defaults to 0.1"]),
        (lambda tree, more=2, size=1, *, tol=0.1: None, ["f: size is argument 1"]),
        (lambda graph=None, size=1, *, tol=0.1: None, ["f: tree is argument 0", "f: tree is a keyword"]),
        (lambda tree, size=1, *, tol=0.1, start: None, ["f: start is required"]),
    ],
)
def test_only_a_change_that_breaks_a_caller_is_reported(changed, broken):
    released = list(signature_lines("f", lambda tree, size=1, *, tol=0.1: None))
    assert broken_promises(released, list(signature_lines("f", changed))) == broken
