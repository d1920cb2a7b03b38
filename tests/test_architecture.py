import ast
import subprocess
import sys
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[1] / "kronviz"
ENGINE = {"grid", "solvers", "studies", "formats"}
MAY_IMPORT = {
    "grid": set(),
    "formats": {"grid"},
    "solvers": {"grid"},
    "studies": {"grid", "solvers"},
    "plots": {"grid", "solvers", "studies"},
    "dashboard": {*ENGINE, "plots"},
    "cli": {*ENGINE, "dashboard", ""},  # "" is the public interface; the page is for `serve`
}


def imported_layers(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
        modules = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
        modules += [node.module] if isinstance(node, ast.ImportFrom) else []
        yield from ([*m.split("."), ""][1] for m in modules if m.split(".")[0] == "kronviz")


@pytest.mark.parametrize("layer", MAY_IMPORT)
def test_imports_point_one_way(layer):
    files = list((PACKAGE / layer).rglob("*.py"))
    assert files
    for path in files:
        assert set(imported_layers(path)) <= {
            layer,
            "errors",
            "resources",
            "values",
            *MAY_IMPORT[layer],
        }, path


def test_the_engine_and_the_commands_load_neither_panel_nor_opendss():
    code = "import sys, kronviz.cli; print(*{name.split('.')[0] for name in sys.modules})"
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    loaded = set(run.stdout.split())
    assert "scipy" in loaded
    assert not loaded & {"panel", "bokeh", "param", "dss", "dss_python_backend", "opendssdirect"}
