"""Optional dependencies."""

from importlib import import_module
from types import ModuleType


def require(module: str, extra: str) -> ModuleType:
    """Import a module that an extra of bqdask provides. Raises ImportError, which says what to install.

    >>> require("json", "report").__name__
    'json'
    """
    package = module.partition(".")[0]
    try:
        return import_module(module)
    except ModuleNotFoundError as error:
        if (error.name or "").partition(".")[0] != package:
            raise  # the package is there but broken, and its own error says how
        raise ModuleNotFoundError(
            f"this needs {package}, which is not installed: run `pip install {package}`, "
            f"or `pip install '.[{extra}]'` in the bqdask checkout",
            name=package,
        ) from None
