"""The plans for one graph and start, and the variants of the graph that several engines begin from."""

from functools import cached_property

from smp._cache import Cache
from smp.statespace.planning import Plan, as_semi_markov, has_breaks, with_races
from smp.statespace.synchronous import synchronised
from smp.statespace.unfolding import Variant
from smp.statespace.variants import forgetful
from smp.statespace.zones import pruned


class Planner:
    """Each thing is worked out when first needed. Engines keep their own plans in `cache`, by name."""

    def __init__(self, variant: Variant) -> None:
        self.variant = variant
        self.has_breaks = any(map(has_breaks, variant.laws))
        self.cache = Cache(64)

    @cached_property
    def at_time_zero(self) -> "Planner":
        """For a question about time 0 alone, when no clock has yet been carried."""
        return Planner(self.variant._replace(structure=forgetful(self.variant.structure)))

    @cached_property
    def pruned(self) -> Variant:
        """Without what timing rules out. An exact race gives that no weight; anything else must be told."""
        return pruned(self.variant) if self.has_breaks else self.variant

    def races(self, focus: int | None = None) -> Plan:
        """The plan that keeps exact all that it can. The clock in `focus` is as for `with_races`."""

        def make() -> Plan:
            plan = with_races(self.variant, focus=focus)
            return with_races(self.pruned, focus=focus) if plan.fitted and self.has_breaks else plan

        return self.cache.get(("races", focus), make)

    @cached_property
    def semi_markov(self) -> Plan | None:
        return as_semi_markov(self.variant)

    @property
    def must_fit(self) -> bool:
        """Whether clocks overlap or pause, so that races alone will not do."""
        return not self.semi_markov and bool(self.races().fitted)

    @cached_property
    def synchronised(self) -> Plan | None:
        """The plan in which overlapping fixed delays make one exact race; None if they fall out of step."""
        variant = synchronised(self.pruned) if self.races().fits_breaks else None
        plan = variant and with_races(variant)
        return plan if plan and not plan.fits_breaks else None
