"""Imports point down the list of layers, never up or in a circle, and no recipe imports another."""

import ast
import graphlib
import re

from tests.helpers import ROOT

PACKAGE = ROOT / "oicr_jax"
LAYERS = [
    "cli",
    "review",
    "labelling",
    "export",
    "evaluation",
    "api",
    "recipes",
    "training",
    "inference",
    "checkpoints",
    "config",
    "features",
    "data",
    "models",
    "method",
    "ops",
    "base",
]
SOURCES = sorted(path for path in PACKAGE.rglob("*.py") if path.parent != PACKAGE or not path.name.startswith("__"))
MODULES = {
    ".".join(path.relative_to(PACKAGE).with_suffix("").parts).removesuffix(".__init__"): path for path in SOURCES
}
RECIPE_FOLDERS = [path.parent.name for path in PACKAGE.glob("recipes/*/__init__.py")]


def imported(path):
    """The modules and names of the package that a file imports, at any depth of its code."""
    for node in ast.walk(ast.parse(path.read_text())):
        names = []
        if isinstance(node, ast.Import):
            names = [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            names = [f"{node.module}.{alias.name}" for alias in node.names]
        yield from (name.removeprefix("oicr_jax.") for name in names if name.startswith("oicr_jax."))


def test_imports_point_down():
    upward = [
        f"{path.relative_to(PACKAGE)} imports {name}"
        for path in SOURCES
        for name in imported(path)
        if name != "__version__"
        and LAYERS.index(name.split(".")[0]) < LAYERS.index(path.relative_to(PACKAGE).parts[0].removesuffix(".py"))
    ]
    assert not upward


def module_of(name):
    """The module that an imported name is, or lies in."""
    return name if name in MODULES else module_of(name.rpartition(".")[0])


def test_no_imports_go_in_a_circle():
    """Those inside functions and for type checkers count too."""
    graph = {
        module: {module_of(name) for name in imported(path) if name != "__version__"} - {module}
        for module, path in MODULES.items()
    }
    graphlib.TopologicalSorter(graph).prepare()  # it raises with the circle


def test_no_recipe_imports_another():
    crossings = [
        f"{module} imports {name}"
        for module, path in MODULES.items()
        for name in imported(path)
        if recipe_of(module) and recipe_of(name) not in (None, recipe_of(module))
    ]
    assert not crossings


def recipe_of(name):
    return next((recipe for recipe in RECIPE_FOLDERS if f"{name}.".startswith(f"recipes.{recipe}.")), None)


def test_data_imports_no_model_and_the_reference_none_of_ours():
    assert not [
        name for path in (PACKAGE / "data").rglob("*.py") for name in imported(path) if name.startswith("models")
    ]
    assert not any(re.search(r"(from|import) oicr_jax", path.read_text()) for path in ROOT.glob("tests/reference/*.py"))
