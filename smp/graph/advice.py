"""Declarations that are valid but seldom what was meant."""

import numpy as np

from smp.errors import listing
from smp.graph.structure import Structure
from smp.laws.adapters.frozen import Frozen

_SHORTEST_WORD = 3  # shorter names, such as t and T, may well differ only in their case


def likely_slips(structure: Structure) -> list[str]:
    """Advice on what is valid but seldom what was meant."""
    shifted = [law for law in structure.laws if isinstance(law, Frozen) and _shifted_by_position(law)]
    return [*map(_on_a_shift, shifted), *_on_clock_names(structure)]


def _on_clock_names(structure: Structure) -> list[str]:
    spellings: dict[str, list[str]] = {}
    for name in structure.names:
        if isinstance(name, str) and len(name) >= _SHORTEST_WORD:
            spellings.setdefault(name.strip().lower(), []).append(name)
    return [
        f"{listing(names)} are separate clocks. If they are one, spell them alike."
        for names in spellings.values()
        if len(names) > 1
    ]


def _shifted_by_position(law: Frozen) -> bool:
    """Whether an unbounded law's `loc` was given without its name, as in weibull_min(1.5, 1000)."""
    by_position = len(law.given.args) == len(law.shapes) + 1 and not law.given.kwds
    return bool(by_position and law.loc > 0 and np.isinf(law.support()[1]))


def _on_a_shift(law: Frozen) -> str:
    call = f"stats.{law.family}(" + "".join(f"{shape!r}, " for shape in law.shapes)
    rate = f"For a rate write rate={law.loc!r}. " * (law.family == "expon")
    return (
        f"{call}{law.loc!r}) sets a shift (loc) of {law.loc!r}, and is used as such. {rate}For a scale write "
        f"{call}scale={law.loc!r}). To keep the shift without this warning, write {call}loc={law.loc!r})."
    )
