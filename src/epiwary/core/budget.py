"""Run a function under a time limit.

FLINT and z3 compute in C, where neither a signal nor another thread can stop them. So the work goes to a
child process that is killed when its time is up. That works on every platform and from any thread.
Children are reused; the first call pays about 0.1 s to start one.
"""

import atexit
import contextlib
import os
import pickle
import queue
import subprocess
import sys
import threading
from collections.abc import Callable
from typing import IO, Any, TypeVar

from epiwary.core.errors import ComputationError

T = TypeVar("T")

_MEMORY_LIMIT = 8 << 30  # an elimination that swells past this is given up like one that takes too long
_START_SECONDS = 60  # starting up is not charged to the work, so a busy machine changes no answer


class OutOfTime(ComputationError):
    """The work did not end within its budget."""


class _Child:
    def __init__(self) -> None:
        start = "import sys; sys.path[:] = sys.argv[1:]; from epiwary.core.budget import serve; serve()"
        self.parent = os.getpid()
        self.process = subprocess.Popen(
            [sys.executable, "-c", start, *filter(None, sys.path)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env={**os.environ, "OPENBLAS_NUM_THREADS": "1"},
            start_new_session=True,  # Ctrl-C goes to the parent alone
        )
        self.replies: queue.SimpleQueue[tuple[str, Any]] = queue.SimpleQueue()
        threading.Thread(target=self._listen, args=(self.process.stdout,), daemon=True).start()

    def _listen(self, pipe: IO[bytes]) -> None:
        with pipe, contextlib.suppress(Exception):
            while True:
                self.replies.put(pickle.load(pipe))
        self.replies.put(("died", None))

    def ask(self, request: object, seconds: float) -> tuple[str, Any]:
        assert self.process.stdin is not None
        try:
            pickle.dump(request, self.process.stdin)
            self.process.stdin.flush()
            reply = self.replies.get(timeout=_START_SECONDS)
            return self.replies.get(timeout=seconds) if reply[0] == "started" else reply
        except (queue.Empty, OSError):
            return "died", None

    def kill(self) -> None:
        self.process.kill()
        self.process.wait()
        with contextlib.suppress(OSError):
            assert self.process.stdin is not None
            self.process.stdin.close()


_idle: list[_Child] = []


def _take() -> _Child:
    with contextlib.suppress(IndexError):
        while True:
            child = _idle.pop()
            if child.parent == os.getpid() and child.process.poll() is None:
                return child
    return _Child()


def within(seconds: float, function: Callable[..., T], *args: Any) -> T:
    """`function(*args)`, or OutOfTime. The function must be importable, and its arguments picklable."""
    if seconds <= 0:
        raise OutOfTime("the time budget is used up")
    child, kind = _take(), "died"
    try:
        kind, value = child.ask((function, args, seconds), seconds)
    finally:
        if kind == "died":
            child.kill()
        else:
            _idle.append(child)
    if kind == "value":
        return value
    if kind == "died" or isinstance(value, MemoryError | RecursionError):
        raise OutOfTime(f"no answer within {seconds:.2g} s")
    raise value


@atexit.register
def _stop_children() -> None:
    for child in _idle:
        if child.parent == os.getpid():
            child.kill()


def serve() -> None:
    """The child's loop. It ends when the parent closes the pipe, or by a watchdog if the parent dies midway."""
    import faulthandler

    if sys.platform == "linux":
        import resource

        with contextlib.suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_AS, (_MEMORY_LIMIT, _MEMORY_LIMIT))
    requests, replies = sys.stdin.buffer, sys.stdout.buffer
    sys.stdout = sys.stderr

    def send(kind: str, value: object = None) -> None:
        replies.write(pickle.dumps((kind, value)))
        replies.flush()

    with contextlib.suppress(EOFError):
        while True:
            function, args, seconds = pickle.load(requests)
            send("started")
            faulthandler.dump_traceback_later(seconds + 5, exit=True)
            try:
                send("value", function(*args))
            except Exception as error:
                send("error", error)
            faulthandler.cancel_dump_traceback_later()
