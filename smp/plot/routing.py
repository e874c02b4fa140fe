"""How the arrows run between states that are already placed, and where their captions go.

Each arrow has a choice of cubic Bézier curves, and of spots for its caption along each. The arrows take turns
to pick what is least in the way of the rest. If captions still collide, the states are moved apart, all in
proportion, and the arrows pick again. Lengths are in points, and the constants affect only the look.
"""

from __future__ import annotations

from collections import defaultdict

import numpy as np
from scipy.spatial import KDTree

from smp._types import Array
from smp.plot.geometry import (
    ALONG,
    BERNSTEIN,
    START_CONTROLS,
    DiagramLayout,
    Shapes,
    box,
    overlap,
    radius,
    xy,
)

BARE_LINE = 18.0  # what shows of an edge on each side of its caption
CLEARANCE = 7.0  # between lines, and between a line and a state that it passes
ARROWHEAD = 7 + 7j  # the size of the box that a caption leaves free at the end of its arrow
NEAR = 12 + 12j  # a caption beside its line, with another line this close, could belong to either
LOOP_PULL = 38.0  # a loop's control points lie so far out,
LOOP_OPENING = 0.45  # and so many radians aside

BENDS = np.radians([0, 10, -10, 20, -20, 32, -32, 45, -45, 60, -60])  # from an arrow's place in its fan
COMPASS = np.radians(np.arange(-180, 180, 22.5))  # the sides of a state that a loop or a start mark can take
FAN_STEP = 0.65  # radians between arrows that join the same states
FAN_WIDTH = 2.6  # and across them all
CAPTION_SAMPLES = np.arange(8, 25, 2)  # the middle half of a curve

# Costs, in units of one sample of a curve that touches another line.
BEND_COST = 5.0  # for a radian
LOOP_TURN_COST = 0.5  # for a radian away from the top of the state
TRESPASS_COST = 60.0  # for a sample at the centre of another state
CLASH_COST = 30.0  # for a caption that overlaps a state or another caption
OBSTRUCTION_COST = 3.0  # for a line under a caption, a crowded arrowhead, or a point of overlap
BESIDE_COST = 1.5  # for a caption beside its line and not on it
OFF_CENTRE_COST = 3.0  # for a caption a whole curve's length from the middle
HIDING_COST = 15.0  # for the share of its own line that a caption hides,
HIDDEN_FREELY = 0.35  # past this share

ROUNDS = 3  # the choices seldom change after that
GROWTH = 1.14  # of the spacing
MOST_GROWTHS = 12  # which gives about five times the least spacing
GROWTHS_FOR_AMBIGUITY = 3  # a caption that is only near another line is not worth a much larger figure


def route(shapes: Shapes, places: Array) -> DiagramLayout:
    """The layout with the states at `places`, times the least scale at which the captions are clear."""
    least = least_scale(shapes, places)
    for growths in range(MOST_GROWTHS):
        scale = least * GROWTH**growths
        router = _Router(shapes, scale * places)
        if not router.clashing.any() and (growths >= GROWTHS_FOR_AMBIGUITY or not router.ambiguous.any()):
            break
    clashes = int(router.clashing.sum())
    return DiagramLayout(shapes, router.centres, list(router.controls), router.captions, clashes, scale)


def least_scale(shapes: Shapes, places: Array) -> float:
    """The scale that keeps the states apart, and leaves each edge room for its caption."""
    if len(places) == 1:
        return 1.0
    offsets = np.subtract.outer(places, places)  # (states, states)
    np.fill_diagonal(offsets, 1)
    direction = offsets / abs(offsets)
    to_rim = 1 / radius(direction, shapes.state_sizes)
    between_rims = np.full(offsets.shape, BARE_LINE)
    for (source, target), size in zip(shapes.ends, shapes.caption_sizes, strict=True):
        if source is not None and size:
            # The corners of a caption reach a fifth further than the ellipse in its box.
            caption_length = 1.2 * 2 / radius(direction[source, target], size)
            between_rims[source, target] = max(between_rims[source, target], caption_length + 2 * BARE_LINE)
    scales = (to_rim + between_rims + to_rim.T) / abs(offsets)
    np.fill_diagonal(scales, 0)
    return float(scales.max())


class _Router:
    """The curves and captions for states at fixed centres."""

    def __init__(self, shapes: Shapes, centres: Array) -> None:
        self.state_sizes, self.ends, self.caption_sizes = shapes
        self.centres = centres
        self.fans = defaultdict(list)  # the arrows between each pair of states, in either direction
        for arrow, ends in enumerate(self.ends):
            self.fans[frozenset(ends)].append(arrow)
        choices = [self.choices(arrow) for arrow in range(len(self.ends))]
        cheapest = [controls[np.argmin(cost)] for controls, cost in choices]
        self.controls = np.array(cheapest, complex).reshape(-1, 4)  # (arrows, 4)
        self.points = self.controls @ BERNSTEIN  # (arrows, samples)
        self.captions = self.points[:, len(ALONG) // 2].copy()  # (arrows,)
        self.clashing = np.zeros(len(self.ends), bool)  # whose caption overlaps a state or another caption
        self.ambiguous = np.zeros(len(self.ends), bool)  # whose caption could be taken for another arrow's
        for _ in range(ROUNDS):
            for arrow, (controls, cost) in enumerate(choices):
                self.choose(arrow, controls, cost)

    def choices(self, arrow: int) -> tuple[Array, Array]:
        """The curves that an arrow may take, (curves, 4), and the cost of each if it were the only arrow."""
        source, target = self.ends[arrow]
        if source is None:
            outward = -np.exp(1j * COMPASS)  # from the left, at no cost
            controls = self.rim(target, outward)[:, None] + np.outer(outward, START_CONTROLS)
            return controls, np.abs(COMPASS) + self.trespass(controls, [target])
        if source == target:
            leave = 1j * np.exp(1j * (COMPASS + LOOP_OPENING))
            enter = 1j * np.exp(1j * (COMPASS - LOOP_OPENING))
            cost = LOOP_TURN_COST * np.abs(COMPASS)
        else:
            straight = np.sign(self.centres[target] - self.centres[source])
            bends = self.bend_in_fan(arrow) + BENDS
            leave, enter = straight * np.exp(1j * bends), -straight * np.exp(-1j * bends)
            cost = BEND_COST * np.abs(BENDS)
        first, last = self.rim(source, leave), self.rim(target, enter)
        pull = LOOP_PULL if source == target else np.abs(last - first) / 3
        controls = np.stack([first, first + pull * leave, last + pull * enter, last], axis=1)
        return controls, cost + self.trespass(controls, [source, target])

    def rim(self, state: int, direction: Array) -> Array:
        """The points just outside a state's outline, in the directions given."""
        return np.asarray(
            self.centres[state] + direction / radius(direction, self.state_sizes[state] + 1 + 1j)
        )

    def bend_in_fan(self, arrow: int) -> float:
        """The bend that spreads an arrow from the others between the same two states."""
        fan = sorted(self.fans[frozenset(self.ends[arrow])], key=lambda other: self.ends[other][0] or 0)
        steps_from_middle = (len(fan) - 1) / 2 - fan.index(arrow)
        bend = steps_from_middle * min(FAN_STEP, FAN_WIDTH / len(fan))
        return bend if self.ends[arrow] == self.ends[fan[0]] else -bend

    def trespass(self, controls: Array, own_states: list[int]) -> Array:
        """The cost of each curve for passing through other states."""
        centres = np.delete(self.centres, own_states)
        sizes = np.delete(self.state_sizes, own_states) + CLEARANCE * (1 + 1j)
        distance = radius((controls @ BERNSTEIN)[..., None] - centres, sizes)  # (curves, samples, states)
        return np.asarray(TRESPASS_COST * np.maximum(1 - distance, 0).sum(axis=(1, 2)))

    def choose(self, arrow: int, controls: Array, cost: Array) -> None:
        """Give an arrow its best curve and caption, with the others as they are."""
        size, points = self.caption_sizes[arrow], controls @ BERNSTEIN  # (curves, samples)
        spots, spot_cost, beside = _spots(points, size)  # (curves, spots), (spots,), (spots,)
        if self.ends[arrow][0] is None:  # a start mark is too short to be written on
            spot_cost = spot_cost + CLASH_COST * ~beside

        # Only what is near these curves matters, and leaving out the rest saves most of the time.
        middle, reach = box(np.append(points, spots))
        reach += size + NEAR
        others = np.arange(len(self.ends)) != arrow
        lines = self.points[others].ravel()
        lines = lines[overlap(lines, 0, middle, reach) > 0]
        near = (
            others
            & (self.caption_sizes != 0)
            & (overlap(self.captions, self.caption_sizes, middle, reach) > 0)
        )
        captions, caption_sizes = self.captions[near], self.caption_sizes[near]

        curve_cost = cost + _line_cost(points, lines, captions, caption_sizes)  # (curves,)
        boxes = np.append(captions, self.centres), np.append(caption_sizes, self.state_sizes)
        clash = overlap(spots[..., None], size, *boxes).sum(axis=2)
        clash += overlap(spots, size, points[:, -1:], ARROWHEAD)
        covered = (overlap(spots[..., None], size, lines, 2 + 2j) > 0).sum(axis=2)
        ambiguity = covered + (beside & (overlap(spots[..., None], size, lines, NEAR) > 0).any(axis=2))
        hidden = (overlap(spots[..., None], size, points[:, None], 0) > 0).mean(axis=2)
        caption_cost = CLASH_COST * (clash > 0) + OBSTRUCTION_COST * (clash + ambiguity)
        caption_cost += HIDING_COST * np.maximum(hidden - HIDDEN_FREELY, 0)

        total = curve_cost[:, None] + spot_cost + (size != 0) * caption_cost
        curve, spot = np.unravel_index(np.argmin(total), total.shape)
        self.controls[arrow], self.points[arrow] = controls[curve], points[curve]
        self.captions[arrow] = spots[curve, spot]
        self.clashing[arrow] = size != 0 and clash[curve, spot] > 0
        self.ambiguous[arrow] = size != 0 and ambiguity[curve, spot] > 0


def _line_cost(points: Array, lines: Array, captions: Array, caption_sizes: Array) -> Array:
    """The cost of each curve for running along other lines and under other captions."""
    gaps, _ = KDTree(xy(lines)).query(xy(points), distance_upper_bound=CLEARANCE)
    touching = np.maximum(1 - gaps / CLEARANCE, 0)  # (curves, samples)
    under_captions = (overlap(points[..., None], 1 + 1j, captions, caption_sizes) > 0).sum(axis=(1, 2))
    return np.asarray(touching.sum(axis=1) + OBSTRUCTION_COST * (touching[:, -1] + under_captions))


def _spots(points: Array, size: complex) -> tuple[Array, Array, Array]:
    """Where a caption may sit along each curve, the cost of each spot, and whether it is beside the line."""
    normal = 1j * np.sign(points[:, CAPTION_SAMPLES + 1] - points[:, CAPTION_SAMPLES - 1])
    aside = normal * (size.real * abs(normal.real) + size.imag * abs(normal.imag) + 1)
    sides = np.array([0, 1, -1])  # on the line, to its left, to its right
    spots = np.concatenate([points[:, CAPTION_SAMPLES] + side * aside for side in sides], axis=1)
    off_centre = np.tile(np.abs(ALONG[CAPTION_SAMPLES] - 0.5), len(sides))
    beside = np.repeat(sides != 0, len(CAPTION_SAMPLES))
    return spots, BESIDE_COST * beside + OFF_CENTRE_COST * off_centre, beside
