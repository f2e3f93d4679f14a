"""The halo of a solve whose steps are taken in Fourier space.

Such a step looks at the whole window, so no halo is exact, and rounds that exchange their state
would never settle. But what a window's border does to the result dies away. Widths are counted in
least halos: what one step and the blur's margin take up.
"""

from dataclasses import replace
from math import ceil, prod

import numpy as np

from .._convex.arrays import Shape
from .._solver.window import Window
from .halo_width import CAUTION, CHEAP_WORK, scattered_box
from .plan import Plan
from .scheduler import run_tasks
from .stretch import Stretch

_AMPLE_WIDTH, _STEP = 4.0, 1 / 8
"""Taken where that is cheap, or a trial is too small. Gaussian blurs of 1.2 and 2 pixels needed
from 1 to 2.5 within the image, and up to 4 along its borders."""
_SHORTEST_TRIAL, _LONGEST_TRIAL, _TRIAL_RIM, _FAR_END = 5.5, 8.0, 0.5, 1.5
_SMALL_TRIAL = 2**15
"""A trial may always have so many pixels."""
_TRIAL_SHARE, _MOST_PLACES = 0.05, 4
"""There is one trial, and more while together they have under this share of the pixels."""
_FAIR_WORK = 2.0
"""A solve that stops by how its worst pixel moves gets the ample halo up to this work. That pixel
is often at the image's border, and must be right in every round and not only in the last."""
_MOST_WORK = 6.0
"""Where memory is short, the halo is narrowed until it multiplies the work by no more."""


def plan_for_fourier_steps(plan: Plan, stretch: Stretch, seam: float) -> Plan:
    """Chunks with the halo that the stretch needs, or else with the widest that memory allows."""
    least = stretch.exact_halo(1)

    def with_width(width: float) -> Plan | None:
        halo = _times(width, least, plan.space)
        if plan.room:
            return plan.with_halo(halo)
        wider = replace(plan, halo=halo)
        return wider if wider.window_pixels <= max(plan.spare, plan.window_pixels) else None

    def costs_at_most(found: Plan, work: float) -> bool:
        return found.work <= work or not plan.room  # A shape that was given is taken at any cost.

    if ample := with_width(_AMPLE_WIDTH):
        stops_by_movement = stretch.anchor is not None
        if ample.work <= CHEAP_WORK or (stops_by_movement and costs_at_most(ample, _FAIR_WORK)):
            return ample
    for width in np.arange(_measured_width(plan, stretch, CAUTION * seam), 1, -_STEP):
        found = with_width(width)
        if found and costs_at_most(found, _MOST_WORK):
            return found
    return with_width(1) or plan


def _times(width: float, least: Shape, space: Shape) -> Shape:
    return tuple(min(ceil(width * side), n) for side, n in zip(least, space, strict=True))


def _measured_width(plan: Plan, stretch: Stretch, limit: float) -> float:
    """From boxes that are solved twice, the second time without their first layers.

    The first is in the image's last corner, since in a long solve errors run furthest along its
    borders. After few steps the far end is left out: it feels the cut around the periodic grid.
    """
    space, least = plan.space, stretch.exact_halo(1)
    affordable = max(_TRIAL_SHARE * prod(space), _SMALL_TRIAL)
    room = max(plan.spare, plan.window_pixels)
    for side in np.arange(_LONGEST_TRIAL, 1, -_STEP):
        sides = _times(side, least, space)
        if prod(sides) <= min(room, affordable if side > _SHORTEST_TRIAL else room):
            break
    across = np.where(np.less(plan.tile, space) & np.less(least, space), least, 0)
    rim = (_TRIAL_RIM * across).astype(int)

    def measure(number: int) -> float:
        box = scattered_box(space, sides, number)
        if number == 0:
            box = Window.clipped(np.subtract(space, sides), space, space)
        cut = Window.clipped(box.starts + rim, box.stops, space)
        whole = stretch.result_in(box)
        errors = abs(stretch.result_in(cut) - whole[cut.within(box)])
        stops = np.where(np.less(box.stops, space), cut.shape - rim, cut.shape)
        if stretch.anchor is None:
            stops = cut.shape - (_FAR_END * across).astype(int)
        for width in np.arange(1, side, _STEP):
            starts = np.ceil(width * across).astype(int)
            if any(starts + rim > stops):
                break
            if Window.clipped(starts, stops, cut.shape).read(errors).max() <= limit:
                return float(width)
        return max(float(width), _AMPLE_WIDTH)

    places = int(np.clip(_TRIAL_SHARE * prod(space) / prod(sides), 1, _MOST_PLACES))
    return max(run_tasks(measure, range(places), plan.workers))
