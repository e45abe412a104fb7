"""The released names still stand, and the library's imports run one way."""

import ast
import inspect
from operator import attrgetter

import pytest

import otfs_lib
import otfs_lib.plots
from helpers import ROOT

LAYERS = ["air", "inference", "paper", "beyond", "experiments"]


def test_the_released_interface_still_stands():
    """Names and arguments may be added to the library, but none of these may go or move."""
    for line in (ROOT / "tests/data/interface.txt").read_text().splitlines():
        name, *arguments = line.split()
        offered = list(inspect.signature(attrgetter(name)(otfs_lib)).parameters)
        assert offered[: len(arguments)] == arguments, name


def test_every_public_name_is_in_that_list():
    listed = (ROOT / "tests/data/interface.txt").read_text().splitlines()
    assert set(otfs_lib.__all__) <= {line.split()[0] for line in listed}


@pytest.mark.parametrize("layer", LAYERS[:-1])
def test_a_layer_imports_only_from_those_before_it(layer):
    imported = {
        (node.module or "").partition(".")[0]
        for path in (ROOT / "otfs_lib" / layer).glob("*.py")
        for node in ast.walk(ast.parse(path.read_text("utf-8")))
        if isinstance(node, ast.ImportFrom) and node.level == 2
    }
    assert imported and not imported & {*LAYERS[LAYERS.index(layer) + 1 :], "plots"}
