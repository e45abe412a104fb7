"""Digests of settings and of code, so that saved work is reused only for the same computation."""

import ast
import hashlib
import inspect
import sys
import sysconfig
import threading
from collections.abc import Iterator
from functools import cache, cached_property, partial
from importlib import metadata
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import joblib
import numpy as np
import scipy

_ROOT = Path(__file__).parents[1]
# Read on import: later edits on disk do not change the code that this process runs.
_SOURCES = [path.read_bytes() for path in sorted(_ROOT.rglob("*.py")) if path.name != "plots.py"]
_INSTALLED = {Path(sysconfig.get_path(name)) for name in ("stdlib", "purelib", "platlib")}
_PARSING = threading.Lock()  # Dask's workers use threads, which can break ast.parse in Python 3.11


@cache
def library_fingerprint() -> str:
    """A digest of the library's code, without its comments, docstrings and plotting."""
    digest = hashlib.sha256()
    for source in _SOURCES:
        with _PARSING:
            tree = ast.parse(source)
        for node in ast.walk(tree):
            if isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant):
                node.value = ast.Constant("")
        digest.update(ast.unparse(tree).encode())
    return digest.hexdigest()[:16]


def versions() -> dict[str, str]:
    return {
        "python": sys.version.split()[0],
        "numpy": np.__version__,
        "scipy": scipy.__version__,
        "otfs_lib": metadata.version("otfs-lib"),
        "code": library_fingerprint(),
    }


def _release(module: str | None) -> str | None:
    """The version of an installed module. None for the user's own code, which is read instead."""
    package = (module or "__main__").partition(".")[0]
    if package == "otfs_lib" or package in sys.stdlib_module_names - {"__main__"}:
        return package
    loaded = sys.modules.get(package)
    parents = Path(getattr(loaded, "__file__", None) or ".").parents
    if package == "__main__" or not _INSTALLED.intersection(parents):
        return None
    return f"{package} {getattr(loaded, '__version__', None) or _distribution_version(package)}"


@cache
def _distribution_version(package: str) -> str:
    return str([metadata.version(d) for d in metadata.packages_distributions().get(package, [])])


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


def _parts(value: Any) -> Any:
    """What the behaviour of a value depends on, or None if its pickle says it all."""
    if isinstance(value, list | tuple):
        return value
    if isinstance(value, dict):
        return list(value.items())
    if isinstance(value, partial):
        return value.func, value.args, value.keywords
    if isinstance(value, MethodType):
        return value.__func__, value.__self__
    if isinstance(value, CodeType):
        return value.co_code, value.co_consts, value.co_names, value.co_varnames
    if isinstance(value, property):
        return [value.fget]
    if isinstance(value, cached_property):
        return [value.func]
    if isinstance(value, FunctionType) and not _release(value.__globals__.get("__name__")):
        names = list(_names(value.__code__))
        used = {name: value.__globals__[name] for name in names if name in value.__globals__}
        imported = [sys.modules[name] for name in names if name in sys.modules]
        closure = [cell.cell_contents for cell in value.__closure__ or ()]
        return value.__code__, value.__defaults__, value.__kwdefaults__, used, imported, closure
    if inspect.getattr_static(value, "__wrapped__", None) is not None:
        return [value.__wrapped__]
    if isinstance(value, ModuleType | type | FunctionType):
        module = value.__name__ if isinstance(value, ModuleType) else value.__module__
        if release := _release(module):
            return release, module, value.__name__
        members = {
            name: member
            for name, member in vars(value).items()
            if name != "_abc_impl" and (callable(member) or not name.startswith("__"))
        }
        return members, getattr(value, "__bases__", ())
    if hasattr(value, "__dict__") and not _release(type(value).__module__):
        return type(value), vars(value)
    if hasattr(value, "__dataclass_fields__"):
        return type(value), [getattr(value, name) for name in value.__dataclass_fields__]
    return None


def fingerprint(value: Any) -> str:
    """A digest of a value. Functions count with their code and with all that they refer to."""
    digest = hashlib.sha256(str(versions()).encode())
    open_values: list[int] = []

    def visit(item: Any) -> None:
        if id(item) in open_values:
            digest.update(f"<cycle {open_values.index(id(item))}>".encode())
        elif item is None or isinstance(item, str | bytes | int | float | complex):
            digest.update(f"{item!r};".encode())
        elif (parts := _parts(item)) is None:
            digest.update(joblib.hash(item).encode())
        else:
            open_values.append(id(item))
            digest.update(f"{type(item).__name__}(".encode())
            for part in parts:
                visit(part)
            digest.update(b")")
            open_values.pop()

    visit(value)
    return digest.hexdigest()[:32]
