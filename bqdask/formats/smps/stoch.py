"""The stoch file: its sections, and the random process that they define."""

from bqdask.formats.mps.core import Core
from bqdask.formats.mps.source import Source
from bqdask.formats.smps.entries import MODES, Entry
from bqdask.formats.smps.law_sections import LawReader
from bqdask.formats.smps.periods import Periods
from bqdask.formats.smps.process import Process
from bqdask.formats.smps.scenario_sections import ScenarioReader
from bqdask.formats.smps.stoch_context import StochContext
from bqdask.formats.text.fields import Fields

_FAMILIES = {"INDEP": ("DISCRETE", "NORMAL", "UNIFORM"), "BLOCKS": ("DISCRETE",), "SCENARIOS": ("DISCRETE",)}


def read_stoch(source: Source, core: Core, periods: Periods, normalize: bool) -> tuple[list[Entry], Process]:
    context = StochContext(source, core, periods, normalize)
    laws, scenarios = LawReader(context), ScenarioReader(context)
    for header, lines in source.sections(dict.fromkeys(_FAMILIES, 2)):
        line = source.line
        stated = header.pop() if header[0] == "SCENARIOS" and header[-1].isdecimal() else None
        section, family, mode = _read_header(source, header)
        if section == "INDEP":
            laws.read_independent(lines, family, mode)
        elif section == "BLOCKS":
            laws.read_blocks(lines, mode)
        else:
            before = scenarios.count
            scenarios.read(lines, mode)
            if stated:
                source.check_count(stated, scenarios.count - before, "scenarios", line)
        if laws.count and scenarios.count:
            raise source.error("SCENARIOS cannot be combined with INDEP or BLOCKS in one file", line)
    process: Process = scenarios.finish() if scenarios.count else laws.finish()
    context.warn_of_sums()
    return context.book.entries, process


def _read_header(source: Source, header: Fields) -> tuple[str, str, str]:
    section, *words = (word.upper() for word in header)
    mode = words.pop() if words and words[-1] in MODES else "REPLACE"
    family = " ".join(words) or "DISCRETE"
    if family not in _FAMILIES[section]:
        raise source.error(
            f"{section} {family} is not supported; {section} may be {' or '.join(_FAMILIES[section])}, "
            f"followed by {' or '.join(MODES)}"
        )
    return section, family, mode
