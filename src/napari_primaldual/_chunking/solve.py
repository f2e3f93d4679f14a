"""One solve in chunks: which scheme takes it, and what is kept for a run that is cut short.

A solve's folder holds its fields and `scheme.json`. Beside the folder is the record of its rounds.
"""

import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Literal, NamedTuple, NotRequired, TypedDict, cast

import numpy as np

from .._backends.dispatch import Backend
from .._convex.arrays import Array, Shape
from .._convex.problem import Saddle
from .._solver.iterate import Settings, State, Watch, run
from .._solver.report import Check, Outcome, Stopped
from .._storage.systems import delete
from . import checkpoint
from .checked_pass import CheckedPass
from .fourier_halo import plan_for_fourier_steps
from .halo_exchange import ChunkedEngine
from .halo_width import allowed_seam, cost_of, plan_for_bursts, plan_for_stretch
from .one_pass import OnePass, first_round, has_fixed_steps
from .plan import Plan
from .scheduler import active_client
from .scratch_arrays import Stored
from .stretch import Stretch

_MOST_WORK = 5.0
"""One pass is not tried with halos that multiply the work by more."""


def state_is_far(plan: Plan, backend: Backend) -> bool:
    """Whether a field is slow to reach, for lying on disk or for having to go to a GPU."""
    return plan.on_disk or backend.name == "cupy"


class _Scheme(NamedTuple):
    name: Literal["one pass", "checked rounds", "exact rounds"]
    plan: Plan
    rounds: int = 0
    """How many the one pass starts with."""


class _RoundsRecord(TypedDict):
    """The checkpoint of a solve in rounds, as it is read back."""

    copy: int
    """Which copy of x and y is that of the last check."""
    tau: float | None
    anchored_at: NotRequired[int]
    """The iteration whose x is the anchor. Format 1 lacks it."""
    history: list[dict[str, object]]


@dataclass(frozen=True)
class ChunkedSolve:
    """Fields are in `folder`, or in memory if that is None."""

    problem: Saddle
    settings: Settings
    backend: Backend
    """That of one chunk."""
    plan: Plan
    folder: Path | None
    watch: Watch
    progress: Callable[[float, Check | None], None]
    """Takes the share of this solve that is done."""
    note: Callable[[str], None]
    """Takes what the report should say."""

    def run(self, state: State | None) -> tuple[State, Outcome]:
        """Solve from `state`, or from the problem's start, or go on from a checkpoint."""
        if self.problem.preconditioned:
            assert state is None
            return self._with_fourier_steps()
        scheme = self._saved_scheme() or self._save(self._first_scheme(state))
        if scheme.name == "one pass":
            if solved := self._in_one_pass(scheme):
                return solved
            scheme = self._save(self._scheme_of_rounds(state))
        return self._in_rounds(scheme, state)

    def _with_fourier_steps(self) -> tuple[State, Outcome]:
        """Always in one pass. A checkpoint of rounds is from other steps, and so is dropped."""
        scheme, solve, stopped = self._saved_scheme(), self, False
        if scheme is None or scheme.name != "one pass":
            one_pass = OnePass(self.problem, self.settings, self.backend)
            if not (count := one_pass.fixed_rounds):
                checks = one_pass.sample(self.plan)
                count = len(checks)
                try:
                    self.progress(0.0, checks[0])
                except Stopped:  # After such a request, one round is all that is wanted.
                    settings = self.settings.stopping_after(checks[0].iteration)
                    solve, count, stopped = replace(self, settings=settings), 1, True
            plan = plan_for_fourier_steps(self.plan, one_pass.stretch(count), self._seam)
            scheme = self._save(_Scheme("one pass", plan, count))
        plan = replace(scheme.plan, room=max(scheme.plan.room, scheme.plan.spare))
        solved = solve._in_one_pass(scheme._replace(plan=plan))
        assert solved
        state, outcome = solved
        return state, outcome._replace(stop_reason="stopped") if stopped else outcome

    def _first_scheme(self, state: State | None) -> _Scheme:
        if not state_is_far(self.plan, self.backend):  # Exchanging it then costs little.
            return _Scheme("exact rounds", self.plan)
        fresh = state is None and self.settings.stopping.needs_anchor
        if fresh and has_fixed_steps(self.problem, self.settings):
            solve = OnePass(self.problem, self.settings, self.backend)
            checks = solve.sample(self.plan)
            with suppress(Stopped):  # After such a request, one round is all that is wanted.
                self.progress(0.0, checks[0])
                plan = plan_for_stretch(self.plan, solve.stretch(len(checks)), self._seam)
                if plan and plan.work <= _MOST_WORK:
                    return _Scheme("one pass", plan, len(checks))
        return self._scheme_of_rounds(state)

    def _scheme_of_rounds(self, state: State | None) -> _Scheme:
        """The cheaper for the first round. A tolerance of 0 asks for the exact iterates."""
        sources = (state.x, *state.y) if state else (self.problem.start,)
        rounds = [first_round(self.problem, self.settings)]
        stretch = Stretch(self.problem, self.backend, sources, None, rounds)
        exact, cost = plan_for_bursts(self.plan, stretch)
        if self.settings.stopping.tol > 0:
            plan = plan_for_stretch(self.plan, stretch, self._seam)
            if plan and cost_of(plan, stretch.iterations, 1) <= cost:
                return _Scheme("checked rounds", plan)
        return _Scheme("exact rounds", exact if self.plan.room else self.plan)

    def _saved_scheme(self) -> _Scheme | None:
        if self.folder is None:
            return None
        if record := checkpoint.load(self.folder / "scheme.json"):
            plan = replace(self.plan, tile=tuple(record["tile"]), halo=tuple(record["halo"]))
            return _Scheme(record["name"], plan, record["rounds"])
        # Earlier formats knew no other.
        began = self.folder.with_suffix(".json").exists()
        return _Scheme("exact rounds", self.plan) if began else None

    def _save(self, scheme: _Scheme) -> _Scheme:
        """Start that scheme in an empty folder."""
        if self.folder:
            delete(self.folder)
            self.folder.mkdir(parents=True)
            name, plan, rounds = scheme
            record = {"name": name, "tile": plan.tile, "halo": plan.halo, "rounds": rounds}
            checkpoint.save(self.folder / "scheme.json", record)
        return scheme

    def _in_one_pass(self, scheme: _Scheme) -> tuple[State, Outcome] | None:
        plan, folder = scheme.plan, self.folder
        resumed = folder is not None and (folder / "x").exists()
        x = self._field("x", self.problem.start.shape, plan, fresh=not resumed)
        chunks = CheckedPass(plan, folder and folder / "chunks", self._seam)
        if resumed:
            chunks.resume(lambda window: cast("Stored", x).holds(window.index))
        client = active_client()
        at_once = sum(client.nthreads().values()) if client else plan.workers
        outcome = OnePass(self.problem, self.settings, self.backend).solve(
            chunks, x, scheme.rounds, at_once, lambda share: self.progress(share, None)
        )
        if outcome is None:
            return None
        if self.problem.preconditioned and (seam := chunks.largest_seam()) > self._seam:
            self._tell_of(seam)
        with suppress(Stopped):  # Nothing is left to stop.
            for check in outcome.history:
                self.watch(check)
        return State(x, (), iteration=outcome.iterations), outcome

    def _tell_of(self, seam: float) -> None:
        text = (
            f"Neighbouring chunks differ by up to {100 * seam:.2g}% of the image's range where "
            "they meet, because wider overlaps did not fit. Raise memory to avoid such seams."
        )
        self.note(text)
        warnings.warn(text, stacklevel=1)

    def _in_rounds(self, scheme: _Scheme, state: State | None) -> tuple[State, Outcome]:
        problem, plan = self.problem, scheme.plan
        record_path = self.folder.with_suffix(".json") if self.folder else None
        saved = cast("_RoundsRecord | None", checkpoint.load(record_path)) if record_path else None
        kept = saved["copy"] if saved else None
        shapes = (problem.start.shape, *problem.dual_shapes)

        @cache
        def fields(copy: int) -> tuple[Array, ...]:
            return tuple(
                self._field(f"{copy}/{i}", shape, plan, fresh=copy != kept)
                for i, shape in enumerate(shapes)
            )

        def anchor_field(iteration: int, fresh: bool = True) -> Array:
            return self._field(f"anchor-{iteration}", shapes[0], plan, fresh)

        now = state or State(problem.start, ())
        history: list[Check] = []
        if saved:
            history += checkpoint.checks_from(saved["history"])
            x, *y = fields(saved["copy"])
            now = State(
                x, tuple(y), saved["tau"], history[-1].iteration, saved.get("anchored_at", 0)
            )
        anchor = None
        if self.settings.stopping.needs_anchor:
            anchor = (
                anchor_field(now.anchored_at, fresh=False) if now.anchored_at else problem.start
            )
        checked = None
        if scheme.name == "checked rounds":
            checked = CheckedPass(plan, self.folder and self.folder / "chunks", self._seam)
        engine = ChunkedEngine(
            problem,
            now,
            self.backend,
            plan,
            checked=checked,
            fields=fields,
            copy=kept,
            anchor=anchor,
            new_anchor=lambda: anchor_field(now.iteration),
            tick=lambda _: self.progress(0.0, None),
        )
        if saved and "anchored_at" not in saved and anchor is not None:
            # Format 1 has no anchor, and its checks say nothing of the distance to the minimiser.
            history[-1] = replace(history[-1], accuracy=1.0)
            engine.renew_anchor()
            now.anchored_at = now.iteration

        def record(check: Check) -> None:
            history.append(check)
            if record_path:
                position = {"copy": engine.copy, "tau": now.tau, "anchored_at": now.anchored_at}
                checkpoint.save(record_path, {**position, "history": history})
                self._remove_all_but("anchor-*", f"anchor-{now.anchored_at}")
            self.watch(check)

        outcome = run(problem, now, self.settings, engine, record, tuple(history))
        self._remove_all_but("[0-9]*", str(engine.copy))
        return now, outcome

    @property
    def _seam(self) -> float:
        return allowed_seam(self.problem, self.settings.stopping)

    def _field(self, name: str, shape: Shape, plan: Plan, fresh: bool) -> Array:
        """A field to fill. One on disk is typed as the array that it stands for."""
        dtype = self.problem.start.dtype
        if self.folder is None:
            return np.empty(shape, dtype)
        return cast("Array", Stored(self.folder / name, shape, dtype, plan.block, fresh))

    def _remove_all_but(self, pattern: str, kept: str) -> None:
        """Free the disk of those fields that the checkpoint no longer names."""
        if self.folder:
            for path in self.folder.glob(pattern):
                if path.name != kept:
                    delete(path)
