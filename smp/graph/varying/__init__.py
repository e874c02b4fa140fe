"""Rates and amounts that vary with time. A `Varying` is a weighted sum of `shapes`."""

from smp.graph.varying.public import Factor, Profile, Varying

__all__ = ["Factor", "Profile", "Varying"]
