"""What the tools that write MPS say only in the comments at the head of a file."""

import re

from bqdask.formats.mps.source import Source

_SENSE = r"(?P<sense>max|min)(?:imi[sz](?:e|ation))?"
_PULP_SENSE = rf"\*\s*sense\s*:\s*{_SENSE}"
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


def is_from_glpk(source: Source) -> bool:
    """GLPK writes the objective's constant as its right-hand side, where others write minus the constant."""
    return all(_find(source, pattern) for pattern in _GLPK)


def _find(source: Source, pattern: str) -> tuple[int, re.Match[str]] | None:
    """The first line of the head that is just this, with its number."""
    matches = ((number, re.fullmatch(pattern, line, re.IGNORECASE)) for number, line in source.head)
    return next(((number, match) for number, match in matches if match), None)
