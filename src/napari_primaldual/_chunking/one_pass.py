"""A whole solve in one pass: each chunk takes all its rounds at once, and only x is stored.

That is possible where the steps do not depend on the iterates. What is left open is the round at
which the solve of the whole image would stop. A sample suggests it, and the sums of the chunks'
own measures correct it as they come in. A chunk that had more or fewer rounds is solved again. So
in the end all have had the whole solve's steps, and their sums are its checks.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import accumulate, islice, repeat, takewhile
from math import ceil, prod, sqrt

import numpy as np

from .._backends.dispatch import Backend
from .._convex.arrays import Array
from .._convex.measures import Engine, Measures
from .._convex.pdhg import Step
from .._convex.problem import Saddle
from .._solver.iterate import Settings, State, rounds, run
from .._solver.report import Check, Outcome
from .._solver.step_sizes import choose_rule
from .checked_pass import CheckedPass
from .halo_width import scattered_box
from .plan import Plan
from .scheduler import run_tasks
from .stretch import Round, Stretch

_SAMPLE_BOXES, _SAMPLE_SHARE, _SMALLEST_BOX = 8, 0.02, 16
"""The sample has so many boxes, with about this share of the pixels and at least that side."""
_SHARE_WITH_HALOS = 0.1
"""Boxes that need halos are fewer, if they would have more than this share with them."""
_FIRST_SHARE = 1 / 16
"""The count of rounds is first corrected after this share of the chunks."""
_DOUBT = 0.5
"""A part of the image overrules that count only if its accuracy misses the tolerance by this
share, times the share of the image that is still unseen."""
_RANGE_KEPT = 0.7
"""The brightest place is seldom in a small part. So the result is expected to have this share of
the input's range, times the share of the image that is still unseen."""
_MOST_GROWTH = 2
"""A count that proves too low is raised by at most this factor in iterations."""
_GOLDEN_RATIO = (sqrt(5) - 1) / 2
_NOTHING = Measures(*[0.0] * len(Measures._fields))


def has_fixed_steps(problem: Saddle, settings: Settings) -> bool:
    return not choose_rule(problem, settings.algorithm, settings.theta).adaptive


def first_round(problem: Saddle, settings: Settings) -> Round:
    """The steps that any solve of the problem begins with."""
    return (
        OnePass(problem, settings, settings.backend)
        .stretch(1)
        .rounds[0]
        ._replace(renews_anchor=False)
    )


class OnePass:
    """The solve of a problem with fixed steps, from its start."""

    def __init__(self, problem: Saddle, settings: Settings, backend: Backend) -> None:
        self._problem = problem
        self._settings = settings
        self._backend = backend

    def stretch(self, count: int) -> Stretch:
        """The first so many rounds."""
        replay = _Replay(repeat(_NOTHING))
        list(islice(self._checks(replay), count))
        start = self._problem.start
        anchor = start if self._settings.stopping.needs_anchor else None
        return Stretch(self._problem, self._backend, (start,), anchor, replay.rounds)

    @property
    def fixed_rounds(self) -> int:
        """How many rounds the solve takes whatever they measure, or else 0."""
        stopping = self._settings.stopping
        if stopping.tol > 0 and not stopping.enough:
            return 0
        return len(list(self._checks(_Replay(repeat(_NOTHING)))))

    def sample(self, plan: Plan) -> tuple[Check, ...]:
        """The checks of the whole solve, as far as small boxes all over the image can tell."""
        problem, settings, stretch = self._problem, self._settings, self.stretch(0)
        pixels = min(_SAMPLE_SHARE * prod(plan.space), plan.window_pixels) / _SAMPLE_BOXES
        sides = (max(int(pixels ** (1 / problem.ndim)), _SMALLEST_BOX),) * problem.ndim
        boxes = [scattered_box(plan.space, sides, i) for i in range(_SAMPLE_BOXES)]
        # A blur takes the rim of a window for scenery that was not seen.
        halo = stretch.exact_halo(1) if problem.preconditioned else 0
        held = accumulate(prod(box.grown(halo).shape) for box in boxes)
        most = min(plan.window_pixels, _SHARE_WITH_HALOS * prod(plan.space))
        if problem.preconditioned:
            del boxes[max(1, sum(total <= most for total in held)) :]
        share = sum(prod(box.shape) for box in boxes) / prod(plan.space)

        def solve(_: int) -> tuple[Check, ...]:
            engine = _Sample(
                [stretch.engine(box, box.grown(halo))[0] for box in boxes], share, problem
            )
            return run(problem, State(problem.start, ()), settings, engine).history

        return run_tasks(solve, range(1), plan.workers)[0]

    def solve(
        self,
        chunks: CheckedPass,
        x: Array,
        count: int,
        at_once: int,
        progress: Callable[[float], None],
    ) -> Outcome | None:
        """Fill `x`, starting with `count` rounds. None says that no halo was wide enough.

        A preconditioned problem has no other scheme, and so is then left with its seams.
        `at_once` is how many chunks the workers can take together.
        """
        total = len(chunks.windows)
        known: dict[int, list[Measures]] = {}
        done = 0

        def tick(more: int) -> None:
            progress(min((done + more) / total, 1.0))

        first = max(at_once, ceil(_FIRST_SHARE * total))
        fixed, mended = self.fixed_rounds, False
        if fixed:
            count, first = fixed, total
        while True:
            for i, (_, measures) in chunks.finished.items():
                known[i] = measures + known.get(i, [])[len(measures) :]
            if known and not fixed:
                count = self._rounds_needed(chunks, known, count)
            waiting = _waiting(chunks, count)
            done = total - len(waiting)
            if waiting:
                chunks.solve(self.stretch(count), [x], waiting[: max(first, done)], tick)
                mended = False
            elif mended:
                replay = _Replay(chunks.measures, self._backend.name)
                return run(self._problem, State(x, ()), self._settings, replay)
            elif chunks.mend(self.stretch(count), [x], tick) or self._problem.preconditioned:
                mended = True
            else:
                return None

    def _rounds_needed(
        self, chunks: CheckedPass, known: dict[int, list[Measures]], count: int
    ) -> int:
        """Where the whole solve stops, for all that is known. In doubt it is still `count`."""
        pixels = [prod(window.shape) for window in chunks.windows]
        estimates, shares = [], []
        for number in range(max(map(len, known.values()))):
            seen = [i for i in sorted(known) if len(known[i]) > number]
            shares.append(sum(pixels[i] for i in seen) / sum(pixels))
            estimates.append(
                _scaled_up([known[i][number] for i in seen], shares[-1], self._problem)
            )
        tol = self._settings.stopping.tol
        checks = list(islice(self._checks(_Replay(estimates)), len(estimates)))
        for number, (check, share) in enumerate(zip(checks, shares, strict=True), 1):
            doubt = 1 + _DOUBT * (1 - share)
            if check.accuracy <= (tol * doubt if number == count else tol / doubt):
                return number
        if count > len(checks):
            return count
        # The accuracy falls about as 1 / iterations².
        aim = checks[-1].iteration * sqrt(checks[-1].accuracy / tol)
        aim = min(aim, _MOST_GROWTH * checks[-1].iteration, self._settings.stopping.max_iter)
        short = takewhile(lambda c: c.iteration < aim, self._checks(_Replay(repeat(_NOTHING))))
        return max(len(list(short)) + 1, len(checks))

    def _checks(self, engine: Engine) -> Iterator[Check]:
        """Those of a solve that goes on to `max_iter`, since its tolerance cannot be met."""
        problem, settings = self._problem, self._settings
        rule = choose_rule(problem, settings.algorithm, settings.theta)
        tol = min(settings.stopping.tol, float(np.finfo(float).tiny))
        endless = replace(settings.stopping, tol=tol)
        return rounds(problem, State(problem.start, ()), rule, engine, endless)


def _waiting(chunks: CheckedPass, count: int) -> list[int]:
    """The chunks that have yet to have `count` rounds, those first that tell most of the others.

    They are the one that was furthest from done, and then new ones from all over the image.
    """
    new = [i for i in range(len(chunks.windows)) if i not in chunks.finished]
    new.sort(key=lambda i: (0.5 + i * _GOLDEN_RATIO) % 1)
    stale = [i for i, chunk in chunks.finished.items() if len(chunk.measures) != count]
    stale.sort(key=lambda i: -chunks.finished[i].measures[-1].largest_move)
    return stale[:1] + new + stale[1:]


def _scaled_up(parts: Sequence[Measures], share: float, problem: Saddle) -> Measures:
    """The measures of the whole image, from parts that cover this share of it."""
    found = Measures.of_chunks(parts)
    least_range = _RANGE_KEPT * problem.scale * (1 - share)
    return found._replace(
        highest=max(found.highest, least_range - found.negated_lowest),
        energy=found.energy / share,
        gap=found.gap / share,
        primal_residual=found.primal_residual / share,
        dual_residual=found.dual_residual / share,
        movement=found.movement / share,
    )


class _Replay:
    """The `Engine` that takes no steps. It notes them, and answers with measures that are known."""

    def __init__(self, measures: Iterable[Measures], name: str = "") -> None:
        self.name = name
        self.rounds: list[Round] = []
        self._measures = iter(measures)

    def round(self, steps: Sequence[Step]) -> Measures:
        self.rounds.append(Round(steps))
        return next(self._measures)

    def renew_anchor(self) -> None:
        self.rounds[-1] = self.rounds[-1]._replace(renews_anchor=True)

    def finish(self) -> None:
        pass


class _Sample:
    """The `Engine` of some boxes, which stand for the image of which they cover this share."""

    name = ""

    def __init__(self, engines: Sequence[Engine], share: float, problem: Saddle) -> None:
        self._engines = engines
        self._share = share
        self._problem = problem

    def round(self, steps: Sequence[Step]) -> Measures:
        parts = [engine.round(steps) for engine in self._engines]
        return _scaled_up(parts, self._share, self._problem)

    def renew_anchor(self) -> None:
        for engine in self._engines:
            engine.renew_anchor()

    def finish(self) -> None:
        pass
