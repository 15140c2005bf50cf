"""One way to run many independent tasks: on threads or on a Dask cluster, with progress, Ctrl-C and resuming."""

import hashlib
import os
import threading
import zipfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent import futures
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epiwary.core.errors import ComputationError, InputError, whole_number
from epiwary.core.files import PathLike, replacing, write_text
from epiwary.core.progress import Progress
from epiwary.core.version import __version__
from epiwary.formats.toml import write_toml
from epiwary.model.model import Model

Arrays = dict[str, NDArray[Any]]

_thread = threading.local()


def control() -> NDArray[np.int64]:
    """This thread's line to the kernel that it runs: a stop flag, and (as a real) the share done."""
    if not hasattr(_thread, "control"):
        _thread.control = np.zeros(16, dtype=np.int64)
    return _thread.control


def check_stop() -> None:
    if control()[0]:
        raise KeyboardInterrupt


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Portable:
    """A dataclass that goes to a worker as its fields alone, so that the worker compiles for itself."""

    def __getstate__(self) -> dict[str, Any]:
        return {key: vars(self)[key] for key in type(self).__dataclass_fields__}  # type: ignore[attr-defined]


@dataclass(frozen=True)
class Batch:
    """Where tasks run. How work is cut into tasks never depends on this, so neither do the results."""

    threads: int | None = None
    scheduler: Any = None  # a Dask scheduler's address, or a client
    checkpoint: PathLike | None = None

    def map(
        self, label: str, work: Callable[[Any, Any], Arrays], shared: Any, tasks: Sequence[Any]
    ) -> Iterator[Arrays]:
        """`work(shared, task)` for each task, in order. `work` must be importable."""
        threads = cores() if self.threads is None else whole_number(self.threads, "threads", 1, 1024)
        store = _Store(self.checkpoint, (label, shared, tasks))
        todo = [i for i in range(len(tasks)) if not store.has(i)]
        runner = _on_threads(threads) if self.scheduler is None else _on_cluster(self.scheduler)
        with runner as (submit, width, under_way), Progress(label, len(tasks)) as progress:
            pending: dict[int, Any] = {}
            todo.reverse()
            for i in range(len(tasks)):
                while todo and len(pending) < 4 * width:  # few results wait in memory, however long the batch
                    j = todo.pop()
                    pending[j] = submit(work, shared, tasks[j])
                if i not in pending:
                    yield store.load(i)
                    continue
                while not _ready(pending[i]):
                    progress.update(min(i + under_way(), len(tasks)))
                progress.update(i + 1)
                yield store.save(i, pending.pop(i).result())


def _ready(future: Any) -> bool:
    try:
        future.exception(timeout=0.1)  # short waits, so that Ctrl-C gets through on Windows too
    except TimeoutError:
        return False
    return True


Runner = tuple[Callable[..., Any], int, Callable[[], float]]  # submit, tasks at a time, work done on running tasks


@contextmanager
def _on_threads(threads: int) -> Iterator[Runner]:
    lines = np.zeros((threads, 16), dtype=np.int64)
    free = list(lines)

    def connect() -> None:
        _thread.control = free.pop()

    pool = futures.ThreadPoolExecutor(threads, initializer=connect)
    try:
        yield pool.submit, threads, lambda: float(np.clip(np.nan_to_num(lines[:, 1].view(float)), 0, 1).max())
    finally:
        lines[:, 0] = 1
        pool.shutdown(cancel_futures=True)


@contextmanager
def _on_cluster(scheduler: Any) -> Iterator[Runner]:
    try:
        import distributed
    except ImportError:
        raise InputError('a scheduler needs Dask: install epiwary with the "cluster" extra.') from None
    try:
        own = isinstance(scheduler, str)
        client = distributed.Client(scheduler, timeout=10, set_as_default=False) if own else scheduler
    except (OSError, ValueError) as error:
        raise InputError(f'no Dask scheduler answers at "{scheduler}": {error}') from None
    try:
        width = max(sum(client.nthreads().values()), 2)
        yield lambda *call: client.submit(*call, pure=False), width, lambda: 0.0
    except distributed.KilledWorker:
        raise ComputationError("one task ended several Dask workers in a row. Do they have enough memory?") from None
    finally:
        if own:
            client.close()


def _digest(value: Any, into: Any) -> None:
    if isinstance(value, np.ndarray):
        into.update(f"{value.dtype}{value.shape}".encode() + value.tobytes())
    elif isinstance(value, Model):
        into.update(write_toml(value).encode())
    elif isinstance(value, Mapping) or hasattr(value, "__dataclass_fields__"):
        _digest(
            list(value.items())
            if isinstance(value, Mapping)
            else [getattr(value, key) for key in value.__dataclass_fields__],
            into,
        )
    elif isinstance(value, list | tuple):
        into.update(f"[{len(value)}".encode())
        for item in value:
            _digest(item, into)
    else:
        into.update(f"{value!r},".encode())


class _Store:
    """Finished tasks in a folder, a file each, beside a fingerprint of all that went into them."""

    def __init__(self, folder: PathLike | None, inputs: Any) -> None:
        self.folder = None if folder is None else Path(folder)
        if self.folder is None:
            return
        fingerprint = hashlib.sha256(__version__.encode())
        _digest(inputs, fingerprint)
        mark = self.folder / "inputs.sha256"
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            found = mark.read_text().strip() if mark.exists() else None
            foreign = found is None and any(not entry.name.startswith(".") for entry in self.folder.iterdir())
        except OSError as error:
            raise InputError(f"{folder}: cannot be used as a checkpoint folder: {error.strerror}.") from None
        if foreign:
            raise InputError(f"{folder}: this folder holds other files. Give a new or empty one for the checkpoint.")
        if found not in (None, fingerprint.hexdigest()):
            raise InputError(
                f"{folder}: this checkpoint was made with other inputs (model, values, options, seed or version), "
                "so it cannot be resumed. Restore them, or give a new folder."
            )
        write_text(mark, fingerprint.hexdigest() + "\n")

    def has(self, task: int) -> bool:
        return self.folder is not None and zipfile.is_zipfile(self.folder / f"{task}.npz")

    def load(self, task: int) -> Arrays:
        assert self.folder is not None
        try:
            with np.load(self.folder / f"{task}.npz", allow_pickle=False) as file:
                return dict(file)
        except (OSError, ValueError, zipfile.BadZipFile):
            raise InputError(f"{self.folder / f'{task}.npz'}: the file is damaged. Delete it and run again.") from None

    def save(self, task: int, arrays: Any) -> Arrays:
        if self.folder is not None:
            with replacing(self.folder / f"{task}.npz") as scratch:
                np.savez(scratch, **arrays)
        return arrays


def slices(count: int, size: int) -> list[tuple[int, int]]:
    return [(start, min(start + size, count)) for start in range(0, count, size)]
