"""What a cluster has to offer when a call begins."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from math import inf
from typing import TYPE_CHECKING

from .calls import on_any_worker, on_each_worker
from .capacity import Capacity, capacities, read_worker

if TYPE_CHECKING:
    from distributed import Client


@dataclass(frozen=True)
class Cluster:
    """A client, and the workers that it had when a call began."""

    client: "Client"
    workers: Mapping[str, Capacity]
    memory: float
    """The caller's limit for each worker."""

    @classmethod
    def survey(
        cls, client: "Client", memory: int | None, waiting: Callable[[], object]
    ) -> "Cluster":
        """Ask each worker what it has. Until there is one, `waiting` is called now and then."""
        limit = memory or inf
        while not (readings := on_each_worker(client, read_worker)):
            # A task that waits also makes an adaptive cluster ask for a worker.
            on_any_worker(client, int, waiting)
            waiting()
        return cls(client, capacities(readings, limit), limit)

    @property
    def threads(self) -> int:
        return sum(worker.threads for worker in self.workers.values())

    @property
    def smallest(self) -> Capacity:
        """The worker that plans are made for."""
        return min(self.workers.values(), key=lambda one: (one.memory, -one.threads))
