"""What the tools that write MPS say only in the comments at the head of a file, or by their habits."""

import re
from collections.abc import Iterator

from bqdask.formats.mps.source import Source
from bqdask.formats.text.lines import FieldLines

_SENSE = r"(?P<sense>max|min)(?:imi[sz](?:e|ation))?"
_PULP_SENSE = rf"\*\s*sense\s*:\s*{_SENSE}"
_PULP_MAXIMUM = r"\*SENSE:Maximize"
# How each version prints a number: 2.000000000000e+00 or 2.000000000000e0. From e-10 down they agree.
_PULP_NUMBERS = {3: re.compile(r"\.\d{12}e(?:\+\d|-0)\d+ "), 4: re.compile(r"\.\d{12}e(?:\d+|-\d) ")}
_CMPL_SENSE = rf"\*\s*objsense\s+{_SENSE}"
_CMPL = r"\*\s*cmpl\b.*"
_GLPK = (r"\*\s*class:\s+(?:lp|mip)", r"\*\s*format:\s+(?:free|fixed) mps")
# Gurobi, GAMS and lp_solve, where they write a maximization as a minimization.
_NEGATED = r"\*\s*(?:max problem is converted into min one|original model was maximizing|<meta origsense='max'>)"
# A remark, a section that was commented out, or a title: none of them says whether the costs were negated.
_HINT = (
    r"\*?\s*(?:(?:obj(?:ective)?[\s_]*)?(?:sense|direction)?\s*[:=]?\s*)max(?:imi[sz](?:e|ation))?|name.*\(\s*max\s*\)"
)


def objective_sense(source: Source, in_section: str | None, maximize: bool) -> str:
    """The user's word outranks the file's sections, and these outrank its comments."""
    comment = _find(source, _PULP_SENSE) or (_find(source, _CMPL) and _find(source, _CMPL_SENSE))
    in_comment = comment[1]["sense"].lower() if comment else None
    if comment and in_section and in_comment != in_section and not maximize:
        source.warn(f"this comment says to {in_comment}imize, but OBJSENSE says {in_section}, and counts", comment[0])
    if stated := in_section or in_comment:
        return "max" if maximize else stated
    if negated := _find(source, _NEGATED):
        effect = (
            "so --maximize (maximize=True) seeks the worst solution; leave it out"
            if maximize
            else "so the decisions are right, and the objective has the opposite sign"
        )
        source.warn(f"a maximization was written as a minimization with negated costs, {effect}", negated[0])
    elif not maximize and (hint := _find(source, _HINT)):
        source.warn(
            "this line speaks of maximizing, but without OBJSENSE MAX the file is minimized; "
            "--maximize (maximize=True) maximizes it",
            hint[0],
        )
    return "max" if maximize else "min"


class PulpVersion:
    """Under the same comment, PuLP 3 writes a maximization's costs as they are, and PuLP 4 negates them."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self._seen: set[int] = set()

    def watch(self, batches: Iterator[FieldLines]) -> Iterator[FieldLines]:
        """Passes the lines on, and notes whose numbers they have."""
        is_needed = _find(self._source, _PULP_MAXIMUM)
        for lines in batches:
            if is_needed:
                text = " ".join(lines.words.tolist())
                self._seen.update(version for version, number in _PULP_NUMBERS.items() if number.search(text))
            yield lines

    def has_negated(self, maximize: bool) -> bool:
        """For a file without OBJSENSE, under which both versions keep the costs."""
        comment = _find(self._source, _PULP_MAXIMUM)
        if comment and len(self._seen) != 1 and not maximize:
            self._source.warn(
                "under this comment PuLP 4 negates the costs and PuLP 3 does not, and the numbers do not show which "
                "wrote the file. The costs are maximized as they stand, which --maximize (maximize=True) confirms. "
                "If they are negated, write the file again with with_objsense=True, or delete this line",
                comment[0],
            )
        return self._seen == {4}


def is_from_glpk(source: Source) -> bool:
    """GLPK writes the objective's constant as its right-hand side, where others write minus the constant."""
    return all(_find(source, pattern) for pattern in _GLPK)


def _find(source: Source, pattern: str) -> tuple[int, re.Match[str]] | None:
    """The first line of the head that is just this, with its number."""
    matches = ((number, re.fullmatch(pattern, line, re.IGNORECASE)) for number, line in source.head)
    return next(((number, match) for number, match in matches if match), None)
