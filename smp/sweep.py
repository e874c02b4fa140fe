"""Evaluating a function over a grid or a table of parameters, here or on many workers."""

from __future__ import annotations

import inspect
import traceback
import warnings
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import BrokenExecutor, Executor
from contextlib import closing
from functools import partial
from itertools import product
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from smp._extras import require
from smp._pickling import dumps, loads
from smp._progress import progress_bar
from smp._types import Array
from smp._workers import as_executor, calls, listen
from smp.errors import ModelError
from smp.results import html_table, text_table
from smp.simulation.estimate import Estimate

if TYPE_CHECKING:
    import pandas

_SHOWN = 20  # rows of a printed sweep, and failures in a warning
_WIDEST = 100  # characters of a printed value

# Python says this when a new worker, which imports the main script, is itself asked to start workers. The
# worker must then stop, and not run the rest of the script.
_UNGUARDED = "finished its bootstrapping phase"


class Failure(NamedTuple):
    """A point of a sweep that gave no value: its parameters, the exception and where that was raised."""

    point: dict[str, Any]
    error: Exception
    traceback: str

    def __repr__(self) -> str:
        return f"{_describe(self.point)}: {type(self.error).__name__}: {self.error}"


class Sweep:
    """The result of `sweep`. ``numpy.asarray`` gives its values.

    Attributes
    ----------
    grid : dict or None
        The list of values of each parameter, in the order of the axes; None for a table of points.
    points : list of dict
        The parameters of each point, in the order of ``values.flat`` or of the table's rows.
    values : numpy.ndarray
        Shaped like the grid, or with one axis for a table, and with NaN where a point failed. If the function
        returns arrays of one shape, their axes follow. Anything but numbers is kept in an array of objects.
    failures : list of Failure
        The `point`, `error` and `traceback` of each point that failed.
    """

    def __init__(
        self, grid: dict[str, list[Any]] | None, points: list[dict[str, Any]], outcomes: list[Any]
    ) -> None:
        self.grid, self.points, self._outcomes = grid, points, outcomes
        self.failures = [outcome for outcome in outcomes if isinstance(outcome, Failure)]
        flat = _as_array(outcomes)
        self.values = flat if grid is None else flat.reshape(*map(len, grid.values()), *flat.shape[1:])

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of `values`."""
        return self.values.shape

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(self.values, dtype, copy=copy)

    def __getitem__(self, index: Any) -> Any:
        return self.values[index]

    def to_pandas(self) -> pandas.DataFrame:
        """The sweep as a table with a row for each point.

        Returns
        -------
        pandas.DataFrame
            A column for each parameter, then ``value``; with ``stderr`` if the function returns an
            `Estimate`, or a column for each key if it returns a mapping; and ``error`` if a point failed.

        Examples
        --------
        >>> import smp
        >>> smp.sweep(lambda rate: 1 / rate, {"rate": [2, 4]}).to_pandas()
           rate  value
        0     2   0.50
        1     4   0.25
        """
        pandas = require("pandas", "pandas")
        results = pandas.DataFrame([_columns(outcome) for outcome in self._outcomes])
        results = results[sorted(results, key=lambda name: name == "error")]
        results = results.rename(columns={name: f"{name}_result" for name in self.points[0]})
        return pandas.concat([pandas.DataFrame(self.points), results], axis=1)

    def _rows(self) -> list[list[str]]:
        rows = [[*self.points[0], "value"]]
        for point, outcome in zip(self.points, self._outcomes[:_SHOWN], strict=False):
            shown = f"failed: {outcome.error!r}" if isinstance(outcome, Failure) else outcome
            rows.append([_brief(cell) for cell in (*point.values(), shown)])
        return rows + [["..."] * len(rows[0])] * (len(self._outcomes) > _SHOWN)

    def __repr__(self) -> str:
        return text_table(self._rows())

    def _repr_html_(self) -> str:
        return html_table(self._rows())


def sweep(
    function: Callable[..., Any],
    grid: Mapping[str, Iterable[Any]] | Iterable[Mapping[str, Any]] | pandas.DataFrame,
    *,
    executor: Executor | None = None,
    progress: bool = True,
) -> Sweep:
    """Evaluate ``function(**point)`` at every point of a grid, or of a table.

    Parameters
    ----------
    function : callable
        It takes the grid's names as keyword arguments. Lambdas and closures work on any executor.
    grid : mapping, pandas.DataFrame or list of mappings
        A mapping gives the values of each parameter (numbers, laws or anything else), and every combination
        is a point. In a table each row is a point, as for a probabilistic sensitivity analysis.
    executor : concurrent.futures.Executor, optional
        Where to run: a pool of processes, say, or a Dask client's executor. By default, here. An
        interrupt cancels the points that have not begun.
    progress : bool, optional
        Whether a long sweep shows a progress bar. ``SMP_PROGRESS=0`` in the environment hides it too.

    Returns
    -------
    Sweep
        With `values` shaped like the grid, `grid`, `points`, `failures` and `to_pandas`.

    Raises
    ------
    ModelError
        If `grid` is neither of those, or `function` does not take those names.

    Warns
    -----
    RuntimeWarning
        If points fail; the others are kept. Any warning at a point is passed on with its parameters.

    Examples
    --------
    >>> import smp
    >>> smp.sweep(lambda up, down: up / (up + down), {"up": [1, 3], "down": [1, 7]}).values
    array([[0.5  , 0.125],
           [0.75 , 0.3  ]])
    >>> smp.sweep(lambda up, down: up / (up + down), [{"up": 1, "down": 1}, {"up": 3, "down": 7}]).values
    array([0.5, 0.3])
    """
    if isinstance(grid, Mapping):
        axes = _read_grid(grid)
        points = [dict(zip(axes, values, strict=True)) for values in product(*axes.values())]
    else:
        axes, points = None, _read_table(grid)
    _check_names(function, points[0])
    attempts = []
    with (
        closing(calls(partial(_attempt, function), points, as_executor(executor))) as pending,
        progress_bar(progress, total=len(points), unit="point") as bar,
    ):
        for point, call in zip(points, pending, strict=True):
            try:
                attempts.append(call())
            except Exception as error:  # the point or its result did not make the journey
                if _UNGUARDED in str(error):
                    raise
                attempts.append(_Attempt(Failure(point, error, traceback.format_exc()), []))
            bar.update()
    result = Sweep(axes, points, list(map(_pass_on, points, attempts)))
    if failures := result.failures:
        listed = "".join(f"\n  - {failure}" for failure in failures[:_SHOWN])
        message = f"{len(failures)} of {len(points)} points failed; the result's .failures has them:{listed}"
        if sum(isinstance(failure.error, BrokenExecutor) for failure in failures) == len(points):
            message += '\nA script that starts processes must do so under if __name__ == "__main__".'
        warnings.warn(message, RuntimeWarning, stacklevel=2)
    return result


def _read_grid(grid: Mapping[Any, Any]) -> dict[str, list[Any]]:
    axes = {}
    for name, values in grid.items():
        if isinstance(values, str | bytes) or not np.iterable(values):
            raise ModelError(f"grid[{name!r}] must be a sequence of values; for one, write [{values!r:.80}]")
        axes[name] = list(values)
        if not axes[name]:
            raise ModelError(f"grid[{name!r}] is empty; give it at least one value")
    return axes


def _read_table(table: Any) -> list[dict[str, Any]]:
    if hasattr(table, "columns") and hasattr(table, "to_dict"):  # a DataFrame, without importing pandas
        if len(set(table.columns)) < len(table.columns):
            raise ModelError(f"the table's columns must differ in name, not be {list(table.columns)}")
        table = table.to_dict("records")
    rows = list(table) if np.iterable(table) else []
    if not rows or not all(isinstance(row, Mapping) for row in rows):
        raise ModelError(
            "grid must map the names of parameters to their values, or be a table of points (a DataFrame or "
            f"a list of mappings) with at least one row, not {table!r:.80}"
        )
    for number, row in enumerate(rows):
        if row.keys() != rows[0].keys():
            raise ModelError(f"point {number} has the names {list(row)}, but the first has {list(rows[0])}")
    return [{name: row[name] for name in rows[0]} for row in rows]


def _check_names(function: Callable[..., Any], point: dict[str, Any]) -> None:
    if not point or not all(isinstance(name, str) for name in point):
        raise ModelError(
            f"grid must map the names of parameters to their values, but its names are {list(point)}"
        )
    try:
        inspect.signature(function, follow_wrapped=False).bind(**point)
    except TypeError as error:
        raise ModelError(f"function cannot be called with the grid's names {list(point)}: {error}") from None
    except ValueError:
        pass  # some built-in functions have no signature to check


class _Attempt(NamedTuple):
    outcome: Any  # the value or a Failure
    warned: list[tuple[type[Warning], str]]


def _attempt(function: Callable[..., Any], point: dict[str, Any]) -> _Attempt:
    with listen() as heard:
        try:
            outcome = function(**point)
        except Exception as error:
            where = traceback.format_exc()
            outcome = Failure(point, _portable(error), where)
    return _Attempt(outcome, list(dict.fromkeys(heard)))


def _portable(error: Exception) -> Exception:
    """The error, or its text if it would not survive pickling, which would break a pool of processes."""
    try:
        loads(dumps(error))
    except Exception:
        return RuntimeError(f"{type(error).__name__}: {error}")
    return error.with_traceback(None)  # its frames would keep the point's model in memory


def _pass_on(point: dict[str, Any], attempt: _Attempt) -> Any:
    """Repeat a point's warnings for the caller. One that the caller treats as an error fails the point."""
    try:
        for category, text in attempt.warned:
            warnings.warn(_like(category, f"at {_describe(point)}: {text}"), stacklevel=3)
    except Warning as error:
        if not isinstance(attempt.outcome, Failure):
            return Failure(point, error, traceback.format_exc())
    return attempt.outcome


def _like(category: type[Warning], text: str) -> Warning:
    try:
        return category(text)
    except TypeError:  # it wants other arguments than a text
        return UserWarning(text)


def _as_array(outcomes: list[Any]) -> Array:
    """The outcomes along the first axis: as numbers if they are numbers of one shape, else as objects."""
    finished = [not isinstance(outcome, Failure) for outcome in outcomes]
    values = [outcome for outcome in outcomes if not isinstance(outcome, Failure)]
    try:
        array = np.array(values)
    except (TypeError, ValueError):
        array = np.array(None)
    if array.dtype.kind not in "biufc" or any(isinstance(value, Estimate) for value in values):
        array = np.fromiter(values, object, len(values))
    if all(finished):
        return array
    filled = np.full((len(outcomes), *array.shape[1:]), np.nan, np.result_type(array, float))
    filled[finished] = array
    return filled


def _columns(outcome: Any) -> Mapping[Any, Any]:
    if isinstance(outcome, Failure):
        return {"error": f"{type(outcome.error).__name__}: {outcome.error}"}
    if isinstance(outcome, Estimate):
        return {"value": outcome.value, "stderr": outcome.stderr}
    return dict(outcome) if isinstance(outcome, Mapping) else {"value": outcome}


def _brief(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.8g}"
    if hasattr(value, "dist") and hasattr(value, "kwds"):  # a frozen law prints only its address
        parts = [*map(str, value.args), *(f"{name}={given}" for name, given in value.kwds.items())]
        return f"{value.dist.name}({', '.join(parts)})"
    return " ".join(str(value).split())[:_WIDEST]


def _describe(point: Mapping[str, Any]) -> str:
    return ", ".join(f"{name}={_brief(value)}" for name, value in point.items())
