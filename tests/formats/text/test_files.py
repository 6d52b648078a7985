"""Files as people really save, name and damage them."""

import bz2
import gzip
import lzma
import random
import re
import warnings

import pytest

import bqdask
from bqdask.model.flattening import flatten
from tests.formats.texts import (
    BLOCKS,
    CORE,
    INDEP,
    SCENARIOS,
    TIME,
    contents,
    edited,
    read,
    refused,
    strict_warnings,
    warned,
    write,
)

pytestmark = strict_warnings

SAVED_AS = {
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "tabs": lambda text: re.sub(" +", "\t", text).encode(),
    "no-break spaces": lambda text: text.replace(" ", "\xa0").encode(),
    "blank lines and comments": lambda text: text.replace("\n", "\n\n  \n* RHS R1 1\n").encode(),
    "lower case": lambda text: text.lower().encode(),
    "all indented": lambda text: re.sub("(?m)^", " ", text).encode(),
    "none indented": lambda text: re.sub("(?m)^ +", "", text).encode(),
    "no final newline": lambda text: text.rstrip().encode(),
    "dos end mark": lambda text: text.encode() + b"\x1a",
    "fortran exponents": lambda text: re.sub(r"(\d\.\d+)", r"\1D+00", text).encode(),
    "typeset minus": lambda text: text.replace("-", "\N{MINUS SIGN}").encode(),
    "blanks in names": lambda text: re.sub(r"\b([XRT])(\d) ", r"\1 \2", text.replace("\n", " \n")).encode(),
    "stray bytes": lambda text: b"* caf\xe9 \x81\n" + text.replace("X1", "X\xe9").encode(),
    "cp1252": lambda text: text.replace("X1", "X\xe9").encode("cp1252"),
    "gzip": lambda text: gzip.compress(text.encode()),
    "bzip2": lambda text: bz2.compress(text.encode()),
    "xz": lambda text: lzma.compress(text.encode("utf-16")),
    **{
        encoding: lambda text, encoding=encoding: text.encode(encoding)
        for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
    },
}


@pytest.mark.parametrize("sections", [INDEP + BLOCKS, SCENARIOS], ids=["laws", "scenarios"])
@pytest.mark.parametrize("way", SAVED_AS)
def test_the_way_a_file_is_saved_does_not_change_the_tree(tmp_path, way, sections):
    paths = write(tmp_path, sections)
    clean = contents(bqdask.read_smps(*paths))
    for path in paths:
        path.write_bytes(SAVED_AS[way](path.read_text()))
    assert contents(bqdask.read_smps(*paths)) == clean


def test_a_problem_is_found_from_any_one_path(tmp_path):
    folder = tmp_path / "mes données"
    folder.mkdir()
    core, time, stoch = write(folder)
    clean = contents(bqdask.read_smps(core, time, stoch))
    time = time.rename(folder / "small.TIME")
    stoch.with_name("small.stoch.gz").write_bytes(gzip.compress(stoch.read_bytes()))
    stoch.unlink()
    listing = tmp_path / "list.smps"
    listing.write_text("mes données/small.cor\r\nmes données\\small.TIME \r\n\r\nmes données/small.stoch.gz", "utf-16")
    for given in ([str(folder)], [core], [listing], [tmp_path], [core, folder / "small.stoch.gz", time]):
        assert contents(bqdask.read_smps(*given)) == clean


def test_an_mps_file_beside_a_stoch_file_is_a_plain_lp_with_a_warning(tmp_path):
    core = write(tmp_path)[0].rename(tmp_path / "small.mps")
    with warned("read as a plain LP; to use small.sto"):
        assert len(bqdask.read_smps(core)) == 1


def test_missing_and_ambiguous_files_are_refused(tmp_path):
    core, time, stoch = write(tmp_path)
    (tmp_path / "other.sto").write_text("")
    (tmp_path / "short.smps").write_text("small.cor\nsmall.tim\n")
    for given, message in [
        ([tmp_path / "nothing.mps"], "nothing.mps: cannot be read: No such file"),
        ([core, time, tmp_path], "cannot be read: Is a directory"),
        ([core, time], "got 2 files"),
        ([core, time, tmp_path / "other.sto"], "other.sto: the file has no sections"),
        ([tmp_path / "short.smps"], "short.smps: expected the names .* but found 2 lines"),
        ([3], "expected the path of a file"),
    ]:
        with refused(message):
            bqdask.read_smps(*given)
    (tmp_path / "short.smps").unlink()
    with refused(r"found 2 stoch files \(other.sto, small.sto\)"):
        bqdask.read_smps(tmp_path)
    stoch.unlink()
    with refused("small.cor: found no stoch file"):
        bqdask.read_smps(core)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (gzip.compress(CORE.encode())[:-20], "cannot be read"),
        (CORE.encode("utf-16")[:-1], "cannot be read"),
        (b"PK\x03\x04\x14\x00\x00", "cannot be read: .*not a zip file"),
        (b"\x7fELF\x02\x00\x00", "line 1: a zero byte"),
        (b"item,cost\n nails, 3\n", "expected a section's header"),
    ],
    ids=["cut gzip", "cut utf-16", "cut zip", "program", "table"],
)
def test_a_file_that_is_not_mps_text_is_refused(tmp_path, data, message):
    (tmp_path / "lp.mps").write_bytes(data)
    with refused(f"lp.mps.*{message}"):
        bqdask.read_smps(tmp_path / "lp.mps")


def test_an_error_in_a_file_with_blanks_in_its_names_gives_the_right_line(tmp_path):
    core = edited(CORE.replace("S2 ", "S 2").replace("S2\n", "S 2\n"), "15.0", "1x.0")
    with refused("small.cor, line 21: 1x.0 is not a number"):
        read(tmp_path, core=core, time=TIME)


def mutate(text, rng):
    lines = text.splitlines(keepends=True)
    at, other = rng.randrange(len(lines)), rng.randrange(len(lines))
    match rng.choice(["drop", "cut", "swap", "double", "end", "word"]):
        case "drop":
            del lines[at]
        case "cut":
            lines[at] = lines[at][: rng.randrange(len(lines[at]))] + "\n"
        case "swap":
            lines[at], lines[other] = lines[other], lines[at]
        case "double":
            lines.insert(other, lines[at])
        case "end":
            del lines[at:]
        case "word" if words := lines[at].split():
            intruder = rng.choice([*text.split(), "0", "-1", "1e30", "-1e30", "1e308", "COST", ""])
            lines[at] = lines[at].replace(rng.choice(words), intruder, 1)
    return "".join(lines) or "\n"


@pytest.mark.parametrize(
    "sections",
    [INDEP + BLOCKS, SCENARIOS, "INDEP NORMAL MULTIPLY\n B R2 1 0.1\nINDEP UNIFORM ADD\n FX BND X2 1 T2 2\n"],
    ids=["laws", "scenarios", "continuous"],
)
def test_mutated_text_gives_a_valid_tree_or_the_readers_own_error(tmp_path, sections, trials=500):
    rng, trees = random.Random(0), 0
    for _ in range(trials):
        paths = write(tmp_path, sections)
        for path in rng.choices(paths, weights=[2, 1, 3], k=rng.randint(1, 3)):
            path.write_text(mutate(path.read_text(), rng))
        sample = 2 if "NORMAL" in sections else rng.choice([None, 2])
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", bqdask.InputWarning)
            try:
                tree = bqdask.read_smps(*paths, sample=sample, normalize=rng.random() < 0.5)
            except bqdask.InputError as error:
                assert "small." in str(error)
                continue
        trees += flatten(tree).stages > 0
    assert trials / 20 < trees < trials
