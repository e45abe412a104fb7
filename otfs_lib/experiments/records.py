"""Settings and versions in a form that JSON can hold, for result tables and for saved work."""

import ast
import dataclasses
import hashlib
import sys
import threading
from collections.abc import Mapping
from functools import cache, partial
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np
import scipy

from ..air.link import Link

_ROOT = Path(__file__).parents[1]
# Read on import: later edits on disk do not change the code that this process runs.
_SOURCES = [path.read_bytes() for path in sorted(_ROOT.rglob("*.py")) if path.name != "plots.py"]
_PARSING = threading.Lock()  # Dask's workers use threads, which can break ast.parse in Python 3.11


def describe(value: Any) -> Any:
    if isinstance(value, Link):
        return describe(value.settings())
    if dataclasses.is_dataclass(value) and not callable(value):
        return {f.name: describe(getattr(value, f.name)) for f in dataclasses.fields(value)}
    if isinstance(value, Mapping):
        return {str(key): describe(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return describe(value.tolist())
    if isinstance(value, list | tuple):
        return [describe(item) for item in value]
    if isinstance(value, partial):
        return {"function": describe(value.func), **describe(value.keywords)}
    if value is None or isinstance(value, str | int | float):
        return value
    return getattr(value, "__name__", None) or repr(value)


@cache
def library_digest() -> str:
    """A digest of the library's code and data, without its comments, docstrings and plotting."""
    digest = hashlib.sha256((_ROOT / "air/tdl.csv").read_text().encode())
    for source in _SOURCES:
        with _PARSING:
            tree = ast.parse(source)
        for node in ast.walk(tree):
            if isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant):
                node.value = ast.Constant("")
        digest.update(ast.unparse(tree).encode())
    return digest.hexdigest()[:16]


def versions() -> dict[str, str]:
    try:
        release = metadata.version("otfs-lib")
    except metadata.PackageNotFoundError:
        release = "not installed"
    return {
        "python": sys.version.split()[0],
        "numpy": np.__version__,
        "scipy": scipy.__version__,
        "otfs_lib": release,
        "code": library_digest(),
    }
