"""What users can call on one of smp's laws."""

from __future__ import annotations

from typing import Any, Self, overload

import numpy as np
from numpy.typing import ArrayLike

from smp._types import Array
from smp.laws.delay import Delay


class Law:
    """The law of a delay, with SciPy's names for its functions.

    A subclass checks its arguments and makes the `Delay` that does the work. It is pickled as those
    arguments alone. Its ``__setstate__`` picks them out of a pickle of the first release, which held more.
    """

    def __init__(self, delay: Delay) -> None:
        self._delay = delay

    def support(self) -> tuple[float, float]:
        """The least and the greatest value that the delay can take.

        Returns
        -------
        tuple of float
            The greatest is inf if the delay has no bound, or may never end.

        Examples
        --------
        >>> import smp
        >>> smp.Empirical([1, 2, 7]).support()
        (1.0, 7.0)
        """
        return self._delay.support()

    @overload
    def cdf(self, t: float) -> float: ...
    @overload
    def cdf(self, t: ArrayLike) -> Array: ...
    def cdf(self, t: ArrayLike) -> Any:
        """The distribution function, P(T ≤ t).

        Parameters
        ----------
        t : float or array_like
            Times. At inf, the result is the probability that the delay ends at all.

        Returns
        -------
        float or ndarray
            With the shape of `t`.

        Examples
        --------
        >>> import smp
        >>> smp.Empirical([1, 2, 2, 7]).cdf([1, 2])
        array([0.25, 0.75])
        """
        return self._delay.cdf(t)

    @overload
    def sf(self, t: float) -> float: ...
    @overload
    def sf(self, t: ArrayLike) -> Array: ...
    def sf(self, t: ArrayLike) -> Any:
        """The survival function, P(T > t).

        Parameters
        ----------
        t : float or array_like
            Times. At inf, the result is the probability that the delay never ends.

        Returns
        -------
        float or ndarray
            With the shape of `t`.

        Examples
        --------
        >>> import smp
        >>> smp.Empirical([1, 2, 2, 7]).sf([1, 2])
        array([0.75, 0.25])
        """
        return self._delay.sf(t)

    @overload
    def pdf(self, t: float) -> float: ...
    @overload
    def pdf(self, t: ArrayLike) -> Array: ...
    def pdf(self, t: ArrayLike) -> Any:
        """The density, leaving out any point masses.

        Parameters
        ----------
        t : float or array_like
            Times.

        Returns
        -------
        float or ndarray
            With the shape of `t`.

        Examples
        --------
        >>> import smp
        >>> smp.PhaseType([1], [[-2]]).pdf([0, 1]).round(4)
        array([2.    , 0.2707])
        """
        return self._delay.pdf(t)

    @overload
    def ppf(self, q: float) -> float: ...
    @overload
    def ppf(self, q: ArrayLike) -> Array: ...
    def ppf(self, q: ArrayLike) -> Any:
        """The quantile: the least t with P(T ≤ t) ≥ q.

        Parameters
        ----------
        q : float or array_like
            Probabilities.

        Returns
        -------
        float or ndarray
            With the shape of `q`. It is NaN where q is outside [0, 1].

        Examples
        --------
        >>> import smp
        >>> smp.Empirical([1, 2, 2, 7]).ppf([0.5, 0.9])
        array([2., 7.])
        """
        return self._delay.ppf(q)

    def mean(self) -> float:
        """The expected delay, E[T].

        Returns
        -------
        float
            It is inf if the tail is too heavy, or the delay may never end.

        Examples
        --------
        >>> import smp
        >>> smp.Empirical([1, 2, 2, 7]).mean()
        3.0
        """
        return self._delay.mean()

    def rvs(
        self, size: int | tuple[int, ...] = (), random_state: int | np.random.Generator | None = None
    ) -> float | Array:
        """Draw delays.

        Parameters
        ----------
        size : int or tuple of int, optional
            The shape of the sample; one number by default.
        random_state : int or numpy.random.Generator, optional
            The seed or source. No global state is used.

        Returns
        -------
        float or ndarray
            A delay that never ends is inf.

        Examples
        --------
        >>> import smp
        >>> smp.Empirical([1, 2, 2, 7]).rvs((2, 3), random_state=0).shape
        (2, 3)
        """
        return np.asarray(self._delay.draw(np.random.default_rng(random_state), size))[()]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Law) and self._delay == other._delay

    def __hash__(self) -> int:
        return hash(self._delay)

    def __repr__(self) -> str:
        return repr(self._delay)

    def __deepcopy__(self, memo: object) -> Self:
        return self  # a law is immutable
