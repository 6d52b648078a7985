"""The English words by which a stage's label can tell its place in time."""

MONTH, WEEKDAY, SEASON = "#month", "#weekday", "#season"
_CYCLES = {
    MONTH: "january february march april may june july august september/sept october november december",
    WEEKDAY: "monday tuesday/tues wednesday thursday/thur/thurs friday saturday sunday",
    SEASON: "spring summer autumn/fall winter",
}
CYCLE_LENGTHS = {kind: len(names.split()) for kind, names in _CYCLES.items()}
# Each name and its first three letters, with its cycle and its place there.
CYCLES: dict[str, tuple[str, int | None]] = {
    spelling: (kind, place)
    for kind, names in _CYCLES.items()
    for place, name in enumerate(names.split(), 1)
    for spelling in (*name.split("/"), name[:3])
}

_ROMAN_DIGITS = ["", "I", "II", "III", "IV", "V", "VI", "VII", "VIII", "IX"]
NUMERALS = {"X" * (number // 10) + _ROMAN_DIGITS[number % 10]: number for number in range(1, 40)} | {
    word: number
    for names in (
        "zero one two three four five six seven eight nine ten eleven twelve",
        "zeroth first second third fourth fifth sixth seventh eighth ninth tenth eleventh twelfth",
    )
    for number, word in enumerate(names.split())
}

_DAY = 86_400.0
SECONDS = {
    spelling: seconds
    for names, seconds in {
        "s sec secs second seconds": 1.0,
        "min mins minute minutes": 60.0,
        "h hr hrs hour hours": 3600.0,
        "d day days": _DAY,
        "w wk wks week weeks": 7 * _DAY,
        "m mo mth mths month months": 365.25 / 12 * _DAY,
        "q qtr quarter quarters": 365.25 / 4 * _DAY,
        "y yr yrs year years": 365.25 * _DAY,
    }.items()
    for spelling in names.split()
}

YEARS = {"y", "yr", "year", "fy", "cy"}
PARTS_OF_A_YEAR = {"h", "half", "q", "qtr", "m", "w", "wk", "cw", "kw"}
# Words whose numbers count up from the start, and do not wrap around.
STEPS = {"t", "s", "stage", "step", "time", "phase", "round"}
# The count at which each of these begins again.
PERIODS: dict[str, float] = {
    spelling: count
    for names, count in {"q qtr quarter": 4, "m mo month": 12, "h hr hour": 24, "w wk week cw kw": 52}.items()
    for spelling in names.split()
}
LAST_OF_A_CYCLE = {7, 12, 13, 23, 24, 28, 29, 30, 31, 52, 53}
COUNTING_DOWN = {"ago", "before", "go", "left", "prior", "remaining", "until"}
# After these, a hyphen is as likely a minus as a dash.
COUNTDOWN_STEMS = {"t", "d"}
# No other stage comes before the former, or after the latter.
OPENING = {"now", "today", "present", "start", "begin", "initial", "early"}
CLOSING = {"later", "late", "future", "end", "final", "last"}
