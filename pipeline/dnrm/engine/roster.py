"""Which of a cluster's workers can be given work."""

import logging
import time
from collections import Counter
from typing import NamedTuple

from distributed import Client

from dnrm.core.workers import check_versions, mismatches

PAUSE_SECONDS = 20.0  # a worker pauses when it is short of memory, and most often goes on at once
_MOST_STALLS = 2  # a worker that recovers whenever its work is taken away would hold the run up for ever

logger = logging.getLogger(__name__)


class _Pause(NamedTuple):
    since: float
    limit: int  # the worker's memory limit


class Roster:
    """The workers that run, with our code and enough memory, as the scheduler last reported them."""

    def __init__(self, client: Client) -> None:
        self._client = client
        self._threads: dict[str, int] = {}  # of those that run or have paused, at the last look
        self._pauses: dict[str, _Pause] = {}
        self._checked: set[str] = set()
        self._refused: set[str] = set()
        self._stalls: Counter[str] = Counter()
        self._shortages: dict[str, str] = {}

    def look(self) -> None:
        """Ask the scheduler. `Client.nthreads` would count paused and retiring workers too."""
        scheduler, now = self._client.scheduler, time.monotonic()
        workers = self._client.sync(scheduler.identity)["workers"]  # type: ignore[union-attr]
        present = {
            address: each for address, each in sorted(workers.items()) if each["status"] in ("running", "paused")
        }
        self._threads = {address: each["nthreads"] for address, each in present.items()}
        self._pauses = {
            address: self._pauses.get(address, _Pause(now, each["memory_limit"]))
            for address, each in present.items()
            if each["status"] == "paused"
        }

    def ready(self, working: set[str]) -> dict[str, int]:
        """Each usable worker's threads. Those that are `working` already stay so through a pause."""
        self.look()
        self._check_newcomers()
        unfit = self._refused | (self._pauses.keys() - working) | self._stalled_too_often()
        return {address: count for address, count in self._threads.items() if address not in unfit}

    def trouble(self, working: set[str], is_hurried: bool) -> str | None:
        """Why these workers will not finish their tasks, if they will not."""
        self.look()
        if gone := working - self._threads.keys():
            return f"lost {', '.join(sorted(gone))}"
        for address in sorted(working & self._pauses.keys()):
            if is_hurried or self._has_stalled(address):
                self._stalls[address] += 1
                return self._shortage(address)
        return None

    def refuse_if_short_of_memory(self) -> None:
        """With no worker ready, waiting helps only if lack of memory is not the cause."""
        for address in self._threads:
            if address in self._stalled_too_often() or (address in self._pauses and self._has_stalled(address)):
                raise MemoryError(
                    f"No worker can go on: {self._shortage(address)}. Give the workers more memory "
                    "(--memory-limit), or use more of them"
                )

    def _stalled_too_often(self) -> set[str]:
        return {address for address, count in self._stalls.items() if count >= _MOST_STALLS}

    def _has_stalled(self, address: str) -> bool:
        return time.monotonic() - self._pauses[address].since > PAUSE_SECONDS

    def _shortage(self, address: str) -> str:
        if pause := self._pauses.get(address):
            limit = f" of {pause.limit / 1e9:,.1f} GB" if pause.limit else ""
            self._shortages[address] = f"{address} has paused near its memory limit{limit}"
        return self._shortages[address]

    def _check_newcomers(self) -> None:
        """One that joins with other code gets no work, and does not stop the run."""
        if new := sorted(self._threads.keys() - self._checked):
            if not self._checked:
                check_versions(self._client)
            for address, problem in mismatches(self._client, new).items():
                logger.warning("The worker %s gets no work: %s.", address, problem)
                self._refused.add(address)
            self._checked.update(new)
