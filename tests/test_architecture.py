import ast
import re
import subprocess
import sys
import tomllib
from collections import Counter
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[1] / "kronviz"
FILES = {
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__"): path
    for path in PACKAGE.rglob("*.py")
}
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


def modules_of(path):
    """All that a file imports as it loads or later, but not for type checking alone."""
    tree = ast.parse(path.read_text("utf-8"))
    tree.body = [n for n in tree.body if "TYPE_CHECKING:" not in ast.unparse(n).split("\n")[0]]
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            for alias in node.names:
                whole = f"{node.module}.{alias.name}"
                yield whole if whole in FILES else node.module


def test_no_files_import_each_other_in_a_circle():
    graph = {name: set(modules_of(path)) & set(FILES) for name, path in FILES.items()}
    assert len(list(TopologicalSorter(graph).static_order())) == len(FILES)


def test_every_imported_package_is_declared():
    project = tomllib.loads((PACKAGE.parent / "pyproject.toml").read_text("utf-8"))["project"]
    wanted = [*project["dependencies"], *project["optional-dependencies"]["pandapower"]]
    declared = {re.match(r"[\w-]+", line)[0].replace("-", "_") for line in wanted}
    imported = {name.split(".")[0] for path in FILES.values() for name in modules_of(path)}
    assert imported - declared - set(sys.stdlib_module_names) == {"kronviz"}


def test_a_folder_reads_as_a_table_of_contents():
    counts = Counter(path.parent for path in FILES.values() if path.stem != "__init__")
    assert {folder: count for folder, count in counts.items() if count > 15} == {}


def test_no_property_locks_across_instances():
    """Python 3.11's cached_property would make one visitor wait for another."""
    assert [
        name for name, path in FILES.items() if "import cached_property" in path.read_text("utf-8")
    ] == []
