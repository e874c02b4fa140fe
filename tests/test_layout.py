"""The package's own rules: imports run one way, and ``import smp`` loads no extra."""

import ast
import re
import subprocess
import sys
from pathlib import Path

import smp

PACKAGE = Path(smp.__file__).parent
LAYERS = [
    "numerics",
    "laws",
    "graph",
    "statespace",
    "engines",
    "solver",
    "measures",
    "model",
]


def imports(part):
    """The parts of smp that a part imports."""
    found = set()
    for path in [*(PACKAGE / part).rglob("*.py"), *PACKAGE.glob(f"{part}.py")]:
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("smp."):
                found.add(node.module.split(".")[1])
    return found


def test_imports_run_one_way():
    for number, layer in enumerate(LAYERS):
        assert not imports(layer) & {
            *LAYERS[number + 1 :],
            "files",
            "plot",
            "symbolic",
            "testing",
            "models",
            "systems",
            "estimation",
            "decisions",
        }


ENGINES = sorted(path.parent.name for path in PACKAGE.glob("engines/*/engine.py"))


def test_only_the_list_of_engines_names_one():
    assert {"grid", "kronecker", "renewal"} <= set(ENGINES)
    names = "|".join(ENGINES)
    # An import from an engine's folder, its class, or a look at what tells one kind of process from another.
    naming = re.compile(
        rf"engines\.({names})\b|({names})Engine|\.timing\b|on_grid|in_kronecker", re.IGNORECASE
    )
    sources = [path for part in ("measures", "solver") for path in (PACKAGE / part).glob("*.py")]
    assert [path.name for path in sources if naming.search(path.read_text(encoding="utf-8"))] == ["choice.py"]


def test_the_simulator_shares_only_laws_and_graph_with_the_solver():
    assert imports("simulation") & set(LAYERS) == {"laws", "graph"}


def test_importing_smp_loads_no_extra():
    code = "import sys, smp, smp.models; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert not {"matplotlib", "sympy", "hypothesis", "pandas", "distributed"} & set(loaded.split())
