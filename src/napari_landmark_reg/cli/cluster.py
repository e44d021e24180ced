"""Run an export's tiles on a dask.distributed cluster."""

import time
import uuid
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import cloudpickle

from ..support.errors import LandmarkError, listing
from ..support.extras import require
from ..support.parallel import Runner, map_threads

_LONGEST_WAIT = 30  # seconds, for running tiles to end after an interruption


@contextmanager
def runner_for(address: str | None, sources: Sequence[Path]) -> Iterator[Runner]:
    """Threads, if there is no address. `sources` are the files that tiles are read from."""
    if address is None:
        yield map_threads
        return
    distributed = require("distributed", "--scheduler")
    try:
        client = distributed.Client(address, timeout=10)
    except (OSError, ValueError) as error:
        raise LandmarkError(f"Cannot reach the scheduler at {address}: {error}") from error
    with client:
        yield _ClusterRunner(client, [path.resolve() for path in sources])


class _ClusterRunner:
    def __init__(self, client: Any, sources: list[Path]) -> None:
        self._client, self._sources = client, sources
        self._prefix = f"landmark-reg-{uuid.uuid4().hex[:8]}"
        self._sent: tuple[object, Any] | None = None

    def __call__(self, function: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
        from distributed import KilledWorker

        sent, futures = self._send(function), []
        try:
            for item in items:
                key = f"{self._prefix}-{uuid.uuid4().hex}"
                futures.append(self._client.submit(_call, sent, self._sources, item, key=key))
            for future in futures:  # an interrupted `gather` would log a traceback
                while not future.done():
                    time.sleep(0.005)
                if future.status != "finished":
                    future.result()  # raises
            return self._client.gather(futures)
        except BaseException as error:
            self._stop(futures)
            if isinstance(error, KilledWorker):
                raise LandmarkError(
                    "Workers died again and again on one tile. Give them more memory a thread."
                ) from error
            raise

    def _send(self, function: Callable[[Any], Any]) -> Any:
        """Once, since it carries the map; and as a task, which survives its worker's death."""
        if self._sent is None or self._sent[0] is not function:
            paths = [*self._sources, *getattr(function, "needed_paths", ())]
            answers = self._client.run(_unseen, paths, on_error="ignore")
            if blind := {worker: paths for worker, paths in answers.items() if paths}:
                raise LandmarkError(
                    _cannot_see(listing(list(blind), 3), next(iter(blind.values())))
                )
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Sending large graph")
                task = self._client.submit(
                    cloudpickle.loads, cloudpickle.dumps(function), pure=False
                )
            self._sent = function, task
        return self._sent[1]

    def _stop(self, futures: list[Any]) -> None:
        """A tile that is running cannot be cancelled, and must not write after the clean-up."""
        deadline = time.monotonic() + _LONGEST_WAIT
        with suppress(Exception):  # the scheduler may be what has failed
            self._client.cancel(futures)
            while time.monotonic() < deadline:
                time.sleep(0.2)
                if not any(self._client.run(_is_running, self._prefix, on_error="ignore").values()):
                    return


def _call(function: Callable[[Any], Any], sources: list[Path], item: Any) -> Any:
    if unseen := _unseen(sources):  # a worker that joined late would read zeros
        raise LandmarkError(_cannot_see("that joined late", unseen))
    return function(item)


def _unseen(paths: list[Path]) -> list[Path]:
    return [path for path in paths if not path.exists()]


def _cannot_see(workers: str, paths: list[Path]) -> str:
    shown = paths[0].parents[1] if paths[0].parent.name.startswith(".partial-") else paths[0]
    return f"The worker {workers} cannot see {shown}. All must see it under that same path."


def _is_running(prefix: str, dask_worker: Any) -> bool:
    return any(str(task.key).startswith(prefix) for task in dask_worker.state.executing)
