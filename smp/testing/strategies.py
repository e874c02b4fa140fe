"""Hypothesis strategies for laws and graphs. Hypothesis is imported when one is asked for."""

from __future__ import annotations

from collections.abc import Iterable
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any

from smp._extras import require
from smp._types import Graph
from smp.errors import ModelError, listing
from smp.testing import families
from smp.testing.drafting import KINDS, Draft, source_code

if TYPE_CHECKING:
    from hypothesis.strategies import SearchStrategy

WIDEST_SPREAD = 1e100  # so that products of two or three rates stay within the range of floats


def laws(*, kinds: str | Iterable[str] | None = None, spread: float = 4.0) -> SearchStrategy[Any]:
    """A strategy for laws that can stand as an edge's ``dist``. It shrinks to an exponential of mean 1.

    Parameters
    ----------
    kinds : str or iterable of str, optional
        Any of ``"exponential"``, ``"phase_type"``, ``"smooth"``, ``"fixed"`` (with point masses),
        ``"bounded"``, ``"shifted"``, ``"singular"`` (an infinite density at 0), ``"narrow"`` and ``"heavy"``
        (some with no mean). All by default. Laws shrink to the first kind given.
    spread : float, optional
        A law's time scale is between ``1 / spread`` and `spread`.

    Returns
    -------
    hypothesis.strategies.SearchStrategy
        Of SciPy's laws and smp's.

    Raises
    ------
    ModelError
        If an option is faulty.
    ImportError
        If Hypothesis is not installed.

    Examples
    --------
    >>> import hypothesis, smp.testing
    >>> law = hypothesis.find(smp.testing.laws(kinds="bounded"), bool)
    >>> bool(law.support()[1] < float("inf"))
    True
    """
    st = require("hypothesis.strategies", "testing")
    chosen = _chosen_kinds(kinds, families.FAMILIES)
    _check_spread(spread)

    def law(draw: Any) -> Any:
        return families.law(lambda options: draw(st.sampled_from(options)), chosen, spread)

    strategy: SearchStrategy[Any] = st.composite(law)()
    return strategy


_any_laws = laws  # `graphs` has an option of that name


def graphs(
    *,
    min_states: int = 2,
    max_states: int = 5,
    kinds: str | Iterable[str] | None = None,
    laws: SearchStrategy[Any] | None = None,
    absorbing: bool | None = None,
    spread: float = 4.0,
    varying: bool = False,
) -> SearchStrategy[Graph]:
    """A strategy for valid graphs with ``start`` and ``down`` set, so that ``smp.Model(graph)`` works.

    The states are 0, 1, ..., and some edges have the label ``"marked"``. Graphs shrink to few states and
    edges, and when a test fails, its report has the code that builds the graph.

    Parameters
    ----------
    min_states, max_states : int, optional
        The fewest and the most states; at least 2.
    kinds : str or iterable of str, optional
        Any of ``"markov"`` (rates only), ``"semi_markov"`` (no clock is carried), ``"one_clock"`` (clocks
        are carried, but run alone) and ``"overlapping"`` (clocks also run together, or pause).
        All by default.
    laws : strategy, optional
        For the edges' laws, whose delays must be positive; by default ``laws(spread=spread)``. A law that
        could tie with a rival is replaced by an exponential.
    absorbing : bool, optional
        If true, every path ends in the last state. If false, every state recurs. By default either, or
        neither: there may be several closed classes, and states that cannot be reached.
    spread : float, optional
        A rate is 0, or between ``1 / spread`` and `spread`.
    varying : bool, optional
        If true, some rates are a `smp.Varying`: steps, which may repeat, a hazard, or a sum of those.

    Returns
    -------
    hypothesis.strategies.SearchStrategy
        Of ``networkx.MultiDiGraph``.

    Raises
    ------
    ModelError
        If an option is faulty.
    ImportError
        If Hypothesis is not installed.

    Examples
    --------
    >>> import hypothesis, smp.testing
    >>> graph = hypothesis.find(smp.testing.graphs(kinds="markov", min_states=3, max_states=3), bool)
    >>> smp.Model(graph).states
    (0, 1, 2)
    """
    hypothesis = require("hypothesis", "testing")
    st = hypothesis.strategies
    chosen = _chosen_kinds(kinds, KINDS)
    _check_spread(spread)
    whole = isinstance(min_states, Integral) and isinstance(max_states, Integral)
    if not whole or not 2 <= min_states <= max_states:
        raise ModelError(
            f"need whole numbers 2 ≤ min_states ≤ max_states, not {min_states!r} and {max_states!r}"
        )
    if absorbing not in (None, True, False):
        raise ModelError(f"absorbing must be True, False or None, not {absorbing!r}")
    delays = _any_laws(spread=spread) if laws is None else laws
    if not isinstance(delays, st.SearchStrategy):
        raise ModelError(f"laws must be a strategy, such as smp.testing.laws(kinds='smooth'), not {laws!r}")

    def graph(draw: Any) -> Graph:
        def pick(options: Any) -> Any:
            return draw(st.sampled_from(options))

        kind, size = pick(chosen), pick(range(min_states, max_states + 1))
        drawn = Draft(pick, lambda: draw(delays), kind, size, spread, bool(varying)).graph(absorbing)
        hypothesis.note(source_code(drawn))
        return drawn

    strategy: SearchStrategy[Graph] = st.composite(graph)()
    return strategy


def _chosen_kinds(given: str | Iterable[str] | None, known: Iterable[str]) -> list[str]:
    chosen = list(known) if given is None else [given] if isinstance(given, str) else list(given)
    if not chosen or any(name not in known for name in chosen):
        raise ModelError(f"kinds must be among {listing(known)}, not {chosen!r}")
    return chosen


def _check_spread(spread: object) -> None:
    if not isinstance(spread, Real) or not 1 <= float(spread) <= WIDEST_SPREAD:
        raise ModelError(f"spread must be a number from 1 to {WIDEST_SPREAD:g}, not {spread!r}")
