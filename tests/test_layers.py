"""Imports point one way through the package's layers, and only its own file knows a term."""

import ast
import re
from collections import Counter
from graphlib import CycleError, TopologicalSorter
from importlib.util import resolve_name

import pytest
from running import ROOT, run_python

from bec_dolfinx.physics.terms import TERMS

PACKAGE = ROOT / "bec_dolfinx"
# A module may import from its own layer and from those before it.
LAYERS = [
    "errors arrays digits notebook parallel runtime version",
    "inputs",
    "physics",
    "discretisation",
    "solvers",
    "planning",
    "adaptivity",
    "results",
    "drivers",
    "__init__",  # the public names, which the command calls as any user would
    "cli",
    "__main__",
]
LAYER_OF = {name: index for index, names in enumerate(LAYERS) for name in names.split()}


def imported_names(path, package):
    """Every import in a file, wherever it stands, and every `import_module` of a literal."""
    for node in ast.walk(ast.parse(path.read_text())):
        match node:
            case ast.Import(names=names):
                yield from (alias.name for alias in names)
            case ast.ImportFrom(module=module, names=names, level=level):
                source = resolve_name("." * level + (module or ""), package)
                yield from (f"{source}.{alias.name}" for alias in names)
            case ast.Call(func=function, args=[ast.Constant(value=str(name)), *_]):
                if ast.unparse(function).endswith("import_module"):
                    yield resolve_name(name, package)


def imports(root):
    """For each module of a package, those of the package that it imports."""
    paths = {
        ".".join(path.relative_to(root.parent).with_suffix("").parts): path
        for path in root.rglob("*.py")
    }

    def home(name):
        while name and not (found := {name, f"{name}.__init__"} & paths.keys()):
            name = name.rpartition(".")[0]
        return found if name else set()

    return {
        module: set().union(*map(home, imported_names(path, module.rpartition(".")[0])))
        for module, path in paths.items()
    }


def faults(root):
    graph = imports(root)
    layer = {module: LAYER_OF[module.split(".")[1]] for module in graph}
    found = sorted(f"{a} imports {b}" for a in graph for b in graph[a] if layer[b] > layer[a])
    try:
        TopologicalSorter(graph).prepare()
    except CycleError as error:
        found.append(f"a circle of {', '.join(sorted(set(error.args[1])))}")
    return found


def test_no_import_points_the_wrong_way_or_closes_a_circle():
    assert "bec_dolfinx.results.storage.saving" in imports(PACKAGE)["bec_dolfinx.results.state"]
    assert faults(PACKAGE) == []


WRONG_WAY, CIRCLE = ["p.physics.a imports p.cli.c"], ["a circle of p.physics.a, p.physics.b"]


@pytest.mark.parametrize(
    ("source", "expected"),
    [
        ("import numpy\nfrom p.errors import Error", []),
        ("import p.cli.c", WRONG_WAY),
        ("from ..cli import c", WRONG_WAY),
        ("if TYPE_CHECKING:\n    from p.cli.c import C", WRONG_WAY),
        ("importlib.import_module('p.cli.c')", WRONG_WAY),
        ("from p import solve", ["p.physics.a imports p.__init__"]),
        ("def f():\n    from p.physics.b import g", CIRCLE),
        ("from . import b", CIRCLE),
    ],
)
def test_faults_are_found_in_a_small_package(tmp_path, source, expected):
    files = {"__init__": "", "errors": "", "cli/c": "", "physics/b": "import p.physics.a"}
    for name, text in (files | {"physics/a": source}).items():
        path = tmp_path / f"p/{name}.py"
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text)
    assert faults(tmp_path / "p") == expected


def words_in_code(path):
    """The names and the one-word strings of a file. Sentences, such as messages, are left out."""
    for node in ast.walk(ast.parse(path.read_text())):
        for key in ("id", "attr", "arg", "name", "value"):
            if isinstance(word := getattr(node, key, None), str) and re.fullmatch(r"\w+", word):
                yield word


def compares(path, name):
    """Whether a file compares anything with this text, or looks it up."""
    nodes = ast.walk(ast.parse(path.read_text()))
    tests = (node for node in nodes if isinstance(node, ast.Compare | ast.MatchValue))
    return any(repr(name) in ast.unparse(node) for node in tests)


# Where a released name that holds a term's name is read or written.
RELEASED = {
    "dipolar": {"physics/laboratory.py", "physics/laboratory_units.py", "physics/model.py"},
    "rotation": {"physics/model.py"},
    "spin": {"adaptivity/modes.py", "drivers/modes.py", "drivers/given_mu.py"},
}


# The contact interaction is in every model, as the kinetic energy and the potential are.
@pytest.mark.parametrize("term", TERMS[1:], ids=lambda term: term.name)
def test_outside_its_folder_no_code_names_a_term_or_its_parameters(term):
    # Any convolution has a kernel, any density has moments, and any state a field.
    names = {term.__name__, *term.declared()} - {"kernel", "moments", "field"}
    pattern = re.compile(rf"(?<![a-z])(?<!critical_)({'|'.join(names)})(?![a-z])")
    users = {
        path.relative_to(PACKAGE).as_posix()
        for path in PACKAGE.rglob("*.py")
        if any(map(pattern.search, words_in_code(path))) or compares(path, term.name)
    }
    own = {path for path in users if path.startswith("physics/terms/")}
    if term.name == "spin":  # whose words are results too: a magnetisation, and a mode's part
        users = {path for path in users if not path.startswith("results/")}
    assert own and users - own == RELEASED.get(term.name, set())


def test_outside_the_model_no_code_uses_its_released_questions_about_terms():
    paths = set(PACKAGE.rglob("*.py")) - {PACKAGE / "physics/model.py"}
    asked = {
        node.attr
        for path in paths
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.Attribute)
    }
    assert "terms" in asked and not asked & {"rotates", "dipoles"}


def definitions():
    for path in PACKAGE.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ClassDef | ast.FunctionDef):
                yield node


def test_no_two_classes_share_a_name():
    counts = Counter(node.name for node in definitions() if isinstance(node, ast.ClassDef))
    assert {name for name, count in counts.items() if count > 1} == set()


def test_a_docstring_names_what_it_describes():
    texts = (ast.get_docstring(node) or "" for node in definitions())
    assert [text for text in texts if re.match(r"(That|Those|Its|Their)\b", text)] == []


def test_a_plain_solve_does_not_load_h5py():
    script = "import sys, bec_dolfinx as b; str(b.solve(b.Model(1))); print('h5py' in sys.modules)"
    assert run_python("-c", script).stdout == "False\n"
