"""Opening the pickles of earlier releases.

A pickle names each class and function by its module. `MOVED` says where those that have since moved are now,
and `redirect` makes ``pickle.load`` find them there.

The first release pickled a `Model` by its internals, which `read_old_model` reads.
"""

import importlib
import io
import pickle
import sys
from functools import partial
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

import numpy as np

from smp.graph.arguments import Arguments
from smp.laws.delays.tabulated import TableDelay

# From the old place to today's: "module": "module", or for one name "module:name": "module:name".
MOVED: dict[str, str] = {
    "smp.estimation.ranges": "smp.estimation.estimates",
    "smp.estimation.result:_unpickled": "smp.estimation.old_pickles:read_old_fit",
    "smp.laws.adapter:Frozen": "smp.laws.adapters.frozen:Frozen",
    "smp.laws.adapter:NewStyle": "smp.laws.adapters.new_style:NewStyle",
    "smp.laws.atoms": "smp.laws.delays.atoms",
    "smp.laws.base:Phases": "smp.laws.delay:Phases",
    "smp.laws.delay:Noise": "smp.laws.delay:LawError",
    "smp.laws.discrete": "smp.laws.public.discrete",
    "smp.laws.frozen": "smp.laws.adapters.frozen",
    "smp.laws.functions:_Hazard": "smp.laws.public.functions:HazardLaw",
    "smp.laws.functions:_Transformed": "smp.laws.public.functions:TransformLaw",
    "smp.laws.hazard": "smp.laws.delays.hazard",
    "smp.laws.hazard_table": "smp.laws.tables.hazard",
    "smp.laws.lattice": "smp.laws.adapters.lattice",
    "smp.laws.mesh": "smp.laws.tables.mesh",
    "smp.laws.mixed:Mixed": "smp.laws.delays.mixture:MixtureDelay",
    "smp.laws.mixture": "smp.laws.public.mixture",
    "smp.laws.near_zero": "smp.laws.tables.density",
    "smp.laws.new_style": "smp.laws.adapters.new_style",
    "smp.laws.phase_type": "smp.laws.public.phase_type",
    "smp.laws.phase_type:PhaseDelay": "smp.laws.delays.phase_type:PhaseTypeDelay",
    "smp.laws.tabulated:TableDelay": "smp._old_pickles:_table_delay",
    "smp.laws.tabulated:Tabulated": "smp.laws.tables.density:DensityTable",
    "smp.symbolic.decay": "smp.symbolic.matrix_exponential",
    "smp.measures.absorption": "smp.measures.passage_questions",
}


def redirect() -> None:
    """Let each old module give what has moved out of it. Called once, when the package has been imported."""
    sys.meta_path.append(_FormerModules())  # last, so that it is asked only for modules that do not exist
    for name in _old_modules() & sys.modules.keys():
        _forward(sys.modules[name])


class _FormerModules:
    """An import hook that makes an empty stand-in for each old module, and for the packages above it."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if any(f"{old}.".startswith(f"{name}.") for old in _old_modules()):
            return ModuleSpec(name, self, is_package=True)  # type: ignore[arg-type]
        return None

    def create_module(self, spec: ModuleSpec) -> None:
        """Leave it to Python."""

    def exec_module(self, module: ModuleType) -> None:
        _forward(module)


def _old_modules() -> set[str]:
    return {old.partition(":")[0] for old in MOVED}


def _forward(module: ModuleType) -> None:
    vars(module)["__getattr__"] = partial(_moved, module.__name__)


def _moved(module: str, name: str) -> Any:
    place = MOVED.get(f"{module}:{name}") or MOVED.get(module)
    if place is None or name.startswith("__"):
        raise AttributeError(f"module {module!r} has no attribute {name!r}")
    new_module, _, new_name = place.partition(":")
    return getattr(importlib.import_module(new_module), new_name or name)


def _table_delay(*arguments: Any) -> TableDelay:
    """A table whose error was saved in two parts."""
    table, mesh, support, density_at_start, absolute, text, at_ends = arguments
    return TableDelay(table, mesh, support, density_at_start, at_ends._replace(absolute=absolute), text)


# These are read as bare records, so that today's classes may change.
_INTERNAL_CLASSES = {("smp.graph.declaration", "Declaration"), ("smp.graph.structure", "Structure")}


class _Record:
    """Stands in for an object of an internal class, and takes its attributes."""


class _Unpickler(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        return _Record if (module, name) in _INTERNAL_CLASSES else super().find_class(module, name)


def read_old_model(data: bytes) -> Arguments:
    """The arguments of the model that the first release pickled as (declaration, graph, tol)."""
    declaration, graph, tol = _Unpickler(io.BytesIO(data)).load()
    structure, start, down = declaration.structure, declaration.start, declaration.down
    states = structure.states
    return Arguments(
        graph=graph,
        generator=(structure.source, structure.target, structure.rate) if graph is None else None,
        states=states,
        start={states[number]: float(start[number]) for number in np.flatnonzero(start)},
        down=None if down is None else {states[number] for number in np.flatnonzero(down)},
        ages={structure.names[clock]: age for clock, age in declaration.ages.items()},
        equilibrium=declaration.stationary,
        tol=tol,
    )
