"""Writing and reading solution files."""

import os
from dataclasses import replace
from pathlib import Path

import pandas as pd

from bqdask.errors import InputError
from bqdask.extras import require
from bqdask.files import atomic_path, check_writable
from bqdask.result.formats import FORMATS, Format, Solution


def check_solution_path(path: str | os.PathLike[str]) -> None:
    """Raise now what `Result.write` would raise after the solve: InputError, or ImportError for an extra."""
    _format_of(path)
    check_writable(path)


def write_solution(solution: Solution, path: str | os.PathLike[str]) -> None:
    write = _format_of(path).write
    variables, constraints = map(_with_text_labels, (solution.variables, solution.constraints))
    with atomic_path(path) as temporary:
        write(replace(solution, variables=variables, constraints=constraints), temporary)


def read_solution(path: str | os.PathLike[str]) -> Solution:
    """Read a file that `Result.write` or `bqdask solve --output` wrote, in this release or an earlier one.

    The answer has `status`, `sense`, `objective`, `iterations`, `primal_residual`, `dual_residual`, `gap`,
    and the tables `variables` and `constraints`, in which the nodes' labels are text. A CSV file may have been
    saved again by a spreadsheet, with other separators and decimal commas.

    Raises InputError for a file that is missing, damaged, of another kind or of a later version, and
    ImportError for Parquet without pyarrow.

    >>> import bqdask, tempfile
    >>> tree = bqdask.tree_from_outcomes(bqdask.NodeLP([2.0], [[1.0]], row_lower=[3.0]), [])
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     bqdask.solve(tree).write(f"{folder}/plan.csv")
    ...     solution = bqdask.read_solution(f"{folder}/plan.csv")
    >>> solution.status, solution.variables["value"].round(5).tolist()
    ('optimal', [3.0])
    """
    read = _format_of(path).read
    try:
        return read(Path(path).expanduser())
    except OSError as error:
        fault = error.strerror or str(error)
    except KeyError as error:
        fault = f"it is incomplete: {error} is missing"
    except UnicodeDecodeError:
        fault = "it is not UTF-8 text, as bqdask writes it"
    except (TypeError, ValueError) as error:
        fault = str(error)
    raise InputError(f"cannot read {os.fspath(path)}: {fault}")


def _format_of(path: str | os.PathLike[str]) -> Format:
    extension = Path(path).suffix.lower()
    if extension not in FORMATS:
        raise InputError(f"{os.fspath(path)}: a solution file's name ends in one of {', '.join(FORMATS)}")
    if extension == ".parquet":
        require("pyarrow", "parquet")
    return FORMATS[extension]


def _with_text_labels(table: pd.DataFrame) -> pd.DataFrame:
    codes, labels = pd.factorize(table["node"].to_numpy(object), use_na_sentinel=False)
    return table.assign(node=pd.Index(list(map(str, labels)), dtype=str).take(codes))
