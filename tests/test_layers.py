"""The structure: imports run one way, and only a method knows which method it is."""

import ast
import graphlib
import importlib.util
import re
import subprocess
import sys

from sweep._methods.selection import SELECTORS
from tests.support import ROOT

# From low to high. A module may import from its own layer and those below.
LAYERS = (
    {"kernels"},
    {"_errors", "_reasons", "_text", "_release", "_signals"},
    {"_numerics", "_values", "_tables", "_headed_tables"},
    {"_units"},
    {"_bonds"},
    {"_model"},
    {"theory"},
    {"_methods"},
    {"_spec"},
    {"_store"},
    {"_analysis", "_planning", "_clusters"},
    {"_scheduling", "_fitting"},
    {"_loading", "_paper_study"},
    {"_cli", "__main__", "sweep"},
)

TREES = {
    ".".join(file.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): ast.parse(
        file.read_text()
    )
    for package in ("sweep", "kernels")
    for file in (ROOT / package).rglob("*.py")
}


def imports(module):
    """Wherever they stand: in a function, or for the type checker."""
    for node in ast.walk(TREES[module]):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            names = (f"{node.module}.{alias.name}" for alias in node.names)
            yield from (name if name in TREES else node.module for name in names)


GRAPH = {module: set(imports(module)) & set(TREES) for module in TREES}


def part(module):
    package, *rest = module.split(".")
    return rest[0] if package == "sweep" and rest else package


def layer(module):
    (found,) = (i for i, names in enumerate(LAYERS) if part(module) in names)
    return found


def test_imports_form_no_circle():
    assert len(list(graphlib.TopologicalSorter(GRAPH).static_order())) == len(TREES) > 50


def test_imports_run_downwards():
    assert not [(a, b) for a in GRAPH for b in GRAPH[a] if layer(b) > layer(a)]


def test_only_the_methods_use_the_kernels():
    users = {part(a) for a in GRAPH for b in GRAPH[a] if part(b) == "kernels"}
    assert users == {"_methods", "kernels"}


def folder(module):
    """Each module at the top of `sweep` stands alone: some are below all folders, some above."""
    is_package = ROOT.joinpath(*module.split(".")).is_dir()
    return module if is_package or module == f"sweep.{part(module)}" else module.rpartition(".")[0]


def test_no_two_folders_import_each_other():
    graph = {folder(module): set() for module in GRAPH}
    for module, imported in GRAPH.items():
        graph[folder(module)] |= set(map(folder, imported)) - {folder(module)}
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) > 20


def test_no_test_file_imports_another():
    files = list((ROOT / "tests").rglob("*.py"))
    importing = re.compile(r"^\s*(from|import) tests\b.*\btest_", re.MULTILINE)
    assert files and not [file for file in files if importing.search(file.read_text())]


def test_every_import_of_the_project_names_a_module_that_exists():
    """Some stand in code that seldom runs, such as a test that needs LAMMPS."""
    importing = re.compile(r"^\s*from ((?:sweep|kernels|benchmarks|tests)\S*) import", re.MULTILINE)
    files = [*ROOT.glob("benchmarks/*.py"), *ROOT.glob("tests/**/*.py")]
    names = {name for file in files for name in importing.findall(file.read_text())}
    assert names and not [name for name in names if not importlib.util.find_spec(name)]


def test_every_module_says_what_it_is_for():
    assert not [module for module, tree in TREES.items() if not ast.get_docstring(tree)]


def test_only_the_model_and_the_kernels_tables_know_a_bonds_potential():
    """All else asks `Bonds`, which a chain of unlike bonds can answer too."""
    users = {
        module
        for module, tree in TREES.items()
        for node in ast.walk(tree)
        if isinstance(node, ast.Attribute) and ast.unparse(node).endswith("bonds.potentials")
    }
    assert users == {"sweep._methods.lifetimes.langevin.engine"}


def test_nothing_tests_a_methods_name():
    found = [
        (module, node.lineno)
        for module, tree in TREES.items()
        for test in ast.walk(tree)
        if isinstance(test, ast.Compare | ast.Match)
        for node in ast.walk(test)
        if isinstance(node, ast.Constant) and node.value in set(SELECTORS)
    ]
    assert not found


def test_planning_loads_no_numba():
    code = (
        "import sys, sweep\n"
        "sweep.plan(sweep.Sweep(ends='open', M=4, kappa=[800, 8000], loading_rate=[0, 1e-3],\n"
        "    potential=['hooke', 'morse'], depth=30, mass=[0, 1e-2], method='auto'))\n"
        "print(*{'numba', 'distributed', 'matplotlib'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "\n"
