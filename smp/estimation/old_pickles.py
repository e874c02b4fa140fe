"""Opening a `Fit` that release a272270 pickled by its internals. Those are read here as bare records."""

import io
import pickle
from collections.abc import Callable, Mapping
from functools import partial
from types import SimpleNamespace
from typing import Any

from scipy import stats

from smp._types import Graph
from smp.estimation.layouts import Sampling
from smp.estimation.result import Fit
from smp.estimation.search.uncertainty import Uncertainty
from smp.estimation.unknowns.covariates import Covariates
from smp.estimation.unknowns.function import GraphFunction
from smp.estimation.unknowns.parameters import Parameters
from smp.estimation.unknowns.template import Template
from smp.graph import copy_graph


class _Unpickler(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        is_internal = module.startswith(("smp.estimation.", "smp.graph.")) and name != "Range"
        return SimpleNamespace if is_internal else super().find_class(module, name)


def read_old_fit(data: bytes) -> Fit:
    old = SimpleNamespace(**_Unpickler(io.BytesIO(data)).load())
    built = old._layout.builder
    template = Template(_as_released(built.template.graph))
    build = built._function and partial(_built_as_released, built._function)
    function = GraphFunction(build, template, built.names, built.ranges, built.units, built.initial)
    mean, spread = old._layout.mean, old._layout.spread
    parameters = Parameters(function, Covariates(dict.fromkeys(template.covariates), mean, spread, 0 * mean))
    uncertainty = Uncertainty(**vars(old._uncertainty))
    return Fit(
        parameters, old._point, uncertainty, old.loglik, old._first_states, old._description, Sampling()
    )


class _Gengamma(type(stats.gengamma)):  # type: ignore[misc]
    """SciPy's family, as a class that is fitted in SciPy's own parameters."""

    def freeze(self, *shapes: float, **options: float) -> Any:
        return stats.gengamma(*shapes, **options)


_GENGAMMA = _Gengamma(a=0.0, name="gengamma")


def _as_released(graph: Graph) -> Graph:
    """A graph whose unknowns are laid out today as those of the given one were then."""
    graph = copy_graph(graph)
    for *_, data in graph.edges(data=True):
        data.pop("hazard_covariates", None)
        if isinstance(data.get("covariates"), Mapping):
            data["covariates"] = list(data["covariates"])
        if type(data.get("dist")) is type(stats.gengamma):
            data["dist"] = _GENGAMMA
    return graph


def _built_as_released(build: Callable[..., Graph], /, **values: float) -> Graph:
    return _as_released(build(**values))
