import ast

from conftest import ROOT

import cvmtc

LAYERS = [
    {"__main__", "cli"},
    {"output", "plots"},
    {"analyses"},
    {"phases"},
    {"symbolic", "numeric"},
    {"regions"},
    {"readers"},
    {"models"},
    {"lattices"},
    {"arrays", "errors", "files", "progress", "tabular"},
]


def test_imports_point_one_way():
    depth = {name: level for level, names in enumerate(LAYERS) for name in names}
    upward = []
    for path in (ROOT / "cvmtc").rglob("*.py"):
        home = path.relative_to(ROOT / "cvmtc").parts[0].removesuffix(".py")
        modules = [node.module for node in ast.walk(ast.parse(path.read_text())) if isinstance(node, ast.ImportFrom)]
        targets = [module.split(".")[1] for module in modules if module.startswith("cvmtc.")]
        upward += [(path.name, target) for target in targets if depth[target] < depth.get(home, 0)]
    assert upward == []


def test_the_public_api_is_importable_and_documented():
    manual = (ROOT / "docs" / "python.md").read_text()
    assert sorted(name for names in cvmtc._HOMES.values() for name in names.split()) == sorted(cvmtc.__all__)
    assert [name for name in cvmtc.__all__ if getattr(cvmtc, name).__name__ != name or f"`{name}" not in manual] == []


def test_a_threshold_in_a_solver_has_a_name():
    """No function of the solvers holds a bare number that is tiny or huge."""
    bare = []
    for path in (path for folder in ("numeric", "phases") for path in (ROOT / "cvmtc" / folder).rglob("*.py")):
        functions = [node for node in ast.walk(ast.parse(path.read_text())) if isinstance(node, ast.FunctionDef)]
        numbers = [node for function in functions for node in ast.walk(function) if isinstance(node, ast.Constant)]
        values = [(node.lineno, node.value) for node in numbers if type(node.value) in (int, float)]
        bare += [(path.name, line) for line, value in values if value and not 0.1 <= value <= 100]
    assert bare == []
