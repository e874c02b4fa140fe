"""A delay that follows one of several laws:  F(t) = Σ_k share_k F_k(t)."""

from collections.abc import Callable, Hashable, Iterable
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from smp._types import Array
from smp.laws.delay import Delay, LawError, Phases, Size
from smp.laws.delays.atoms import Atoms
from smp.laws.tables.extent import octaves_of_heaviest_tail
from smp.laws.tables.mesh import Mesh, joined

NEVER = Atoms(np.array([np.inf]), np.ones(1), "Deterministic(inf)")


class MixtureDelay(Delay):
    """The delay `parts[k]` with probability proportional to `weights[k]`. Its repr is `text`."""

    def __init__(self, parts: Iterable[Delay], weights: Iterable[float], text: str) -> None:
        weighted = [(float(weight), part) for weight, part in zip(weights, parts, strict=True) if weight > 0]
        total = sum(weight for weight, _ in weighted)
        self.parts = tuple((weight / total, part) for weight, part in weighted)  # (share, delay)
        self._text = text

    def _average(self, quantity: Callable[[Delay], Array | float]) -> Array:
        return np.asarray(sum(share * quantity(part) for share, part in self.parts))

    def _cdf(self, t: Array) -> Array:
        return self._average(lambda part: part._cdf(t))

    def _sf(self, t: Array) -> Array:
        return self._average(lambda part: part._sf(t))

    def _pdf(self, t: Array) -> Array:
        return self._average(lambda part: part._pdf(t))

    def panel_density(self, left: Array, right: Array) -> Array:
        return self._average(lambda part: part.panel_density(left, right))

    @property
    def error(self) -> LawError:
        mean = LawError(*self._average(lambda part: np.array(part.error)).tolist())
        return mean._replace(relative=max(part.error.relative for _, part in self.parts))

    @property
    def never(self) -> float:
        return float(self._average(lambda part: part.never)) if self.ends else 1.0

    @property
    def ends(self) -> float:
        if not any(part.never for _, part in self.parts):
            return 1.0  # exactly, which the shares' sum may not be
        return float(self._average(lambda part: part.ends))

    def given_it_ends(self) -> Delay:
        if not self.never:
            return self
        weights = [share * part.ends for share, part in self.parts if part.ends]
        parts = [part.given_it_ends() for _, part in self.parts if part.ends]
        return parts[0] if len(parts) == 1 else MixtureDelay(parts, weights, f"{self}, given that it ends")

    @property
    def tails(self) -> tuple[Delay, ...]:
        return tuple(tail for _, part in self.parts for tail in part.tails)

    def support(self) -> tuple[float, float]:
        least, greatest = zip(*(part.support() for _, part in self.parts), strict=True)
        return min(least), max(greatest)

    @cached_property
    def atoms(self) -> tuple[Array, Array]:
        times = np.concatenate([part.atoms[0] for _, part in self.parts])
        masses = np.concatenate([share * part.atoms[1] for share, part in self.parts])
        times, position = np.unique(times, return_inverse=True)
        return times, np.bincount(position, masses).astype(float)

    @cached_property
    def mesh(self) -> Mesh:
        meshes = [part.mesh for _, part in self.parts if part.ends] or [NEVER.mesh]
        mesh = joined(meshes)
        if len(meshes) == 1 or not any(each.endless for each in meshes):
            return mesh
        # A power tail decides which moments are finite, even if a lighter tail reaches further at first.
        with np.errstate(all="ignore"):
            octaves = octaves_of_heaviest_tail(self._pdf, mesh.edges[-1])
        return mesh._replace(edges=np.union1d(mesh.edges, octaves), endless=True)

    @cached_property
    def phases(self) -> Phases | None:
        forms = [(share, part.phases) for share, part in self.parts if part.phases is not None]
        if len(forms) < len(self.parts):
            return None
        initial = np.concatenate([share * form.initial for share, form in forms])
        return Phases(initial, block_diag(*(form.generator for _, form in forms)))

    def draw(self, rng: np.random.Generator, size: Size) -> Array:
        chosen = np.asarray(rng.choice(len(self.parts), size, p=[share for share, _ in self.parts]))
        delays = np.empty(chosen.shape)
        for index, (_, part) in enumerate(self.parts):
            here = chosen == index
            delays[here] = part.draw(rng, int(here.sum()))
        return delays

    @property
    def _key(self) -> Hashable:
        return MixtureDelay, self.parts

    def __repr__(self) -> str:
        return self._text
