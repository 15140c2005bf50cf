"""A progress line on standard error, for work that takes longer than a moment."""

import sys
import time
from types import TracebackType

_QUIET_SECONDS = 2.0


class Progress:
    """On a terminal the line is redrawn; into a log it is written every ten seconds."""

    def __init__(self, label: str, total: float) -> None:
        self.label, self.total = label, total
        self.started = time.monotonic()
        self.next = self.started + _QUIET_SECONDS
        self.drawn = False

    def __enter__(self) -> "Progress":
        return self

    def update(self, done: float) -> None:
        now = time.monotonic()
        if now < self.next or not self.label:
            return
        self.drawn = sys.stderr.isatty()
        line = f"{self.label}: {done / self.total:.0%} after {now - self.started:.0f} s"
        print(f"\r{line}" if self.drawn else line, end="" if self.drawn else "\n", file=sys.stderr, flush=True)
        self.next = now + (0.2 if self.drawn else 10)

    def __exit__(self, kind: type | None, error: BaseException | None, trace: TracebackType | None) -> None:
        if self.drawn:
            print("\r" + " " * (len(self.label) + 24) + "\r", end="", file=sys.stderr, flush=True)
