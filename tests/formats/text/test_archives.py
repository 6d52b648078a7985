import gzip
import zipfile

import pytest

import bqdask
from bqdask.cli import main
from tests.formats.texts import BLOCKS, CORE, INDEP, TIME, contents, edited, read, refused, stoch, strict_warnings

pytestmark = strict_warnings

SMALL = {"small.cor": CORE, "small.tim": TIME, "small.sto": stoch(INDEP + BLOCKS)}
NESTED = {f"set/{name}": text for name, text in SMALL.items()}


def zipped(path, files):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return path


@pytest.mark.parametrize(
    "files",
    [
        {"lp.mps": CORE},
        {"no extension": CORE},
        {"lp.mps.gz": gzip.compress(CORE.encode())},
        {"a/": "", "a/lp.MPS": CORE, "README.txt": "", "__MACOSX/a/._lp.mps": "\0", ".hidden.mps": ""},
    ],
)
@pytest.mark.parametrize("name", ["lp.zip", "lp.mps.zip", "download"])
def test_one_lp_is_read(tmp_path, files, name):
    (tmp_path / "plain.mps").write_text(CORE)
    expected = contents(bqdask.read_smps(tmp_path / "plain.mps"))
    assert contents(bqdask.read_smps(zipped(tmp_path / name, files))) == expected


@pytest.mark.parametrize("files", [SMALL, NESTED, {**NESTED, "set/small.smps": "\n".join(SMALL), "other.sto": ""}])
def test_one_stochastic_problem_is_read(tmp_path, files):
    assert contents(bqdask.read_smps(zipped(tmp_path / "all.zip", files))) == contents(read(tmp_path))


def test_three_files_may_be_zipped_apart(tmp_path):
    paths = sorted(zipped(tmp_path / f"{name}.zip", {name: text}) for name, text in SMALL.items())
    assert contents(bqdask.read_smps(*paths)) == contents(read(tmp_path))


def test_several_problems_are_listed_and_each_can_be_named(tmp_path):
    archive = zipped(tmp_path / "all.zip", {"a.mps": CORE, **NESTED})
    for given in archive, archive / "b.mps":
        with refused(r"all.zip holds a.mps, set/small.cor, set/small.sto, set/small.tim. Name the one.*all.zip.a.mps"):
            bqdask.read_smps(given)
    assert len(bqdask.read_smps(archive / "a.mps")) == 1
    for given in [archive / "set"], [archive / "set/small.sto"], [archive / name for name in NESTED]:
        assert contents(bqdask.read_smps(*given)) == contents(read(tmp_path))


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({}, "holds no files"),
        ({"a.csv": "", "b.csv": ""}, "expected one problem, but all.zip holds a.csv, b.csv$"),
        ({f"{number:02}.mps": "" for number in range(30)}, "11.mps and 18 more"),
        ({"lp.mps": edited(CORE, "15.0", "1x")}, "all.zip.lp.mps, line 21: 1x is not a number"),
        ({"small.smps": "a\nb\nc", "a": CORE}, "all.zip.b: .*all.zip holds a, small.smps"),
    ],
)
def test_a_fault_names_its_place(tmp_path, files, message):
    with refused(message):
        bqdask.read_smps(zipped(tmp_path / "all.zip", files))


def test_damage_and_encryption_are_refused(tmp_path):
    sound = zipped(path := tmp_path / "lp.zip", {"lp.mps": CORE}).read_bytes()
    directory = sound.index(b"PK\x01\x02")
    for offset, cause in (directory + 16, "CRC"), (directory + 8, "encrypted"):
        path.write_bytes(sound[:offset] + bytes([sound[offset] ^ 1]) + sound[offset + 1 :])
        with refused(f"lp.mps: cannot be read: .*{cause}"):
            bqdask.read_smps(path)


def test_a_path_into_a_file_that_is_no_archive_is_refused(tmp_path):
    read(tmp_path)
    with refused("small.cor.inner: cannot be read"):
        bqdask.read_smps(tmp_path / "small.cor/inner", tmp_path / "small.tim", tmp_path / "small.sto")


def test_the_command_replaces_an_output_but_not_the_archive(tmp_path, capsys):
    archive = str(zipped(tmp_path / "in.mps", {"lp.mps": CORE}))
    (tmp_path / "out.mps").touch()
    assert main(["export", archive, "--output", str(tmp_path / "out.mps")]) == 0
    assert main(["export", archive, "--output", archive]) == 2
    assert "is one of the input files" in capsys.readouterr().err
