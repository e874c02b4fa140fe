"""The blocks of a reliability block diagram. Each is up while at least k of its members are."""

from __future__ import annotations

import operator
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

from smp.errors import ModelError, listing
from smp.systems.units import Unit


@dataclass(frozen=True, repr=False)
class Block:
    """Units or other blocks, of which some number must be up.

    `series`, `parallel`, `k_out_of_n` and `standby` make one. They raise `smp.ModelError` if there is no
    member, or one is given twice or is of the wrong type.

    Attributes
    ----------
    k : int
        How many members must be up.
    members : tuple of Unit or Block
    is_standby : bool
        Whether only one member works at a time.

    Examples
    --------
    >>> from smp.systems import Unit, parallel, series
    >>> a, b, c = (Unit(name, failure_rate=0.1) for name in "abc")
    >>> series(parallel(a, b), c)
    series(parallel('a', 'b'), 'c')
    """

    k: int
    members: tuple[Unit | Block, ...]
    is_standby: bool = False

    def __repr__(self) -> str:
        members = ", ".join(repr(each.name if isinstance(each, Unit) else each) for each in self.members)
        if self.is_standby:
            return f"standby({members})"
        if self.k == len(self.members):
            return f"series({members})"
        return f"parallel({members})" if self.k == 1 else f"k_out_of_n({self.k}, {members})"


def series(*members: Unit | Block) -> Block:
    """A block that is up while all its members are.

    Parameters
    ----------
    *members : Unit or Block
        A unit may also stand in other blocks.

    Returns
    -------
    Block

    Examples
    --------
    >>> from smp.systems import System, Unit, series
    >>> round(System(series(Unit("a", failure_rate=0.1), Unit("b", failure_rate=0.4))).mttf(), 6)
    2.0
    """
    return Block(len(members), _checked("series", members))


def parallel(*members: Unit | Block) -> Block:
    """A block that is up while any of its members is. All of them work, and age, at once.

    Parameters
    ----------
    *members : Unit or Block
        A unit may also stand in other blocks.

    Returns
    -------
    Block

    Examples
    --------
    >>> from smp.systems import System, Unit, parallel
    >>> round(System(parallel(Unit("a", failure_rate=0.1), Unit("b", failure_rate=0.1))).mttf(), 6)
    15.0
    """
    return Block(1, _checked("parallel", members))


def k_out_of_n(k: int, *members: Unit | Block) -> Block:
    """A block that is up while at least `k` of its members are.

    Parameters
    ----------
    k : int
        From 1, which is `parallel`, to the number of members, which is `series`.
    *members : Unit or Block
        A unit may also stand in other blocks.

    Returns
    -------
    Block

    Raises
    ------
    ModelError
        If `k` is out of range.

    Examples
    --------
    >>> from smp.systems import System, Unit, k_out_of_n
    >>> voters = [Unit(name, failure_rate=1 / 6) for name in "abc"]
    >>> round(System(k_out_of_n(2, *voters)).mttf(), 6)
    5.0
    """
    if isinstance(k, bool) or not hasattr(k, "__index__"):
        raise ModelError(f"k_out_of_n takes a whole number k before its members, not {k!r:.80}")
    if not 1 <= k <= len(_checked("k_out_of_n", members)):
        raise ModelError(f"k must be from 1 to {len(members)}, not {k}, in k_out_of_n of {listing(members)}")
    return Block(operator.index(k), members)


def standby(*units: Unit) -> Block:
    """A block in which one unit works and the others wait as spares.

    The first unit works first. When it fails, the sound spare that has waited longest takes over at once.
    A spare does not age, but fails at its ``standby_rate``. A repaired unit waits its turn.

    Parameters
    ----------
    *units : Unit
        The block may stand in several places of a system, but its units nowhere else.

    Returns
    -------
    Block

    Examples
    --------
    >>> from smp.systems import System, Unit, standby
    >>> round(System(standby(Unit("a", failure_rate=0.1), Unit("b", failure_rate=0.1))).mttf(), 6)
    20.0
    """
    if blocks := [each for each in _checked("standby", units) if isinstance(each, Block)]:
        raise ModelError(f"standby takes only units, not the block {blocks[0]!r:.80}")
    return Block(1, units, is_standby=True)


def _checked(function: str, members: tuple[Unit | Block, ...]) -> tuple[Unit | Block, ...]:
    if not members:
        raise ModelError(f"{function} needs at least one unit")
    for member in members:
        if not isinstance(member, Unit | Block):
            hint = "; to pass a list, write *units" if isinstance(member, list | tuple | Iterator) else ""
            raise ModelError(f"{function} takes units or blocks, not {member!r:.80}{hint}")
    if repeated := [member for member, count in Counter(members).items() if count > 1]:
        raise ModelError(
            f"{function} is given {listing(repeated)} more than once; for like units, make a Unit for each"
        )
    return members


def walk(block: Unit | Block) -> Iterator[Unit | Block]:
    """The block and all that is in it, depth first, once for each place where it stands."""
    yield block
    if isinstance(block, Block):
        for member in block.members:
            yield from walk(member)
