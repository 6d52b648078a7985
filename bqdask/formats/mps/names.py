"""Names that any reader of free-format MPS accepts."""

import re
from collections.abc import Iterable, Sequence

OBJECTIVE_NAME, RHS_SET, RANGE_SET, BOUND_SET = "OBJ", "RHS", "RNG", "BND"

# Readers take a line that begins with one of these for a header or a marker.
_RESERVED = frozenset(
    (OBJECTIVE_NAME, RHS_SET, RANGE_SET, BOUND_SET, "NAME", "OBJSENSE", "OBJNAME", "MIN", "MAX", "ROWS")
) | {"COLUMNS", "RANGES", "BOUNDS", "ENDATA", "SOS", "SETS", "MARKER", "ROOT", "SC", "BL", "UP", "LO", "FX"}
_UNSAFE = re.compile(r"""^[*$]|[\s'"\x00-\x1f\u200b\ufeff]|^$""")


def safe_name(name: str) -> str:
    safe = _UNSAFE.sub("_", name)
    return f"{safe}_" if safe.upper() in _RESERVED else safe


def safe_names(names: Sequence[str]) -> list[str]:
    """Distinct safe names. Those that are safe and distinct already stay as they are."""
    cleaned = list(map(safe_name, names))
    untouched = {name for name, safe in zip(names, cleaned, strict=True) if name == safe}
    result: dict[str, None] = {}
    for name, safe in zip(names, cleaned, strict=True):
        while safe in result or (safe != name and safe in untouched):
            safe += "_"
        result[safe] = None
    return list(result)


def names_by_stage(stages: Iterable[Sequence[str]]) -> list[list[str]]:
    """Safe names that are distinct across stages: a stage that repeats a name gets its number as a suffix."""
    taken: set[str] = set()
    result = []
    for number, given in enumerate(stages, 1):
        names = safe_names(given)
        while not taken.isdisjoint(names):
            names = [f"{name}_{number}" for name in names]
        taken.update(names)
        result.append(names)
    return result
