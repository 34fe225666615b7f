"""What import-linter, whose contracts are in pyproject.toml, does not see."""

import ast
from collections import defaultdict

from helpers import ROOT

TREES = {path: ast.parse(path.read_text("utf-8")) for path in (ROOT / "jcaroc").rglob("*.py")}
NOT_OURS = {"_replace", "_asdict", "_make", "_fields", "_getframe", "_exit"}
NOT_OURS |= {
    "_actions",
    "_tc",
    "_tr",
    "_tbl",
    "_remove_rFonts",
    "_data_layout",
    "_getvalue",
    "_module_pass_manager",
}  # argparse, python-docx, Numba


def is_private(name):
    return name.startswith("_") and not name.endswith("__") and name not in NOT_OURS


def defined(tree):
    for node in ast.walk(tree):
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            yield node.name
        elif isinstance(getattr(node, "ctx", None), ast.Store):
            yield getattr(node, "attr", None) or getattr(node, "id", None)


def trespasses(trees):
    """Private names that are imported, or read in a folder that does not define them."""
    by_folder = defaultdict(set)
    for path, tree in trees.items():
        by_folder[path.parent].update(defined(tree))
    for path, tree in trees.items():
        own = by_folder[path.parent]
        for node in ast.walk(tree):
            if isinstance(node, ast.ImportFrom):
                yield from ((path.name, each.name) for each in node.names if is_private(each.name))
            elif isinstance(node, ast.Attribute) and is_private(node.attr):
                is_inherited = getattr(node.value, "id", None) == "self"
                if node.attr not in own and not is_inherited:
                    yield path.name, node.attr


def test_no_private_name_crosses_a_folder():
    assert not list(trespasses(TREES))
    spy = {ROOT / "jcaroc" / "report" / "spy.py": ast.parse("roc._solution")}
    assert list(trespasses(TREES | spy)) == [("spy.py", "_solution")]
