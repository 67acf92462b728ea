"""Imports run one way."""

import ast

from tests.datasets import ROOT

LAYERS = [
    *("exceptions", "progress", "data", "kernels", "parts", "model", "catalogue"),
    *("graph", "inference", "results", "analysis", "present"),
]
#: Their thin methods call upwards, from inside their bodies.
FACADES = ("model.py", "results/fit.py", "results/posterior.py")


def test_no_module_imports_from_a_layer_above_it():
    package, upward = ROOT / "bayes_mgarch", []
    for path in sorted(set(package.rglob("*.py")) - {package / "__init__.py"}):
        name, tree = path.relative_to(package), ast.parse(path.read_text())
        own = LAYERS.index(name.parts[0].removesuffix(".py"))
        for node in tree.body if name.as_posix() in FACADES else ast.walk(tree):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("bayes_mgarch."):
                upward += [f"{name}: {node.module}"] * (
                    LAYERS.index(node.module.split(".")[1]) > own
                )
    assert upward == []
