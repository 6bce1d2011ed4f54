"""Progress on stderr: a bar on a terminal, and plain lines in a log."""

import sys
import time

from tqdm import tqdm

# Work that ends sooner shows nothing.
BAR_DELAY_SECONDS = 0.5
LINE_INTERVAL_SECONDS = 10.0


class Progress:
    def __init__(self, label: str, total: int, quiet: bool) -> None:
        self.label, self.total, self.done = label, total, 0
        self.started = self.last_line = time.monotonic()
        self.writes_lines = not quiet and not sys.stderr.isatty()
        hidden = quiet or self.writes_lines
        self.bar = tqdm(
            desc=label,
            total=total,
            unit="task",
            delay=BAR_DELAY_SECONDS,
            miniters=0,  # so that the clock runs during a long task
            smoothing=0,
            leave=False,
            disable=hidden,
        )

    def advance(self, steps: int) -> None:
        self.done += steps
        self.bar.update(steps)
        now = time.monotonic()
        if self.writes_lines and now - self.last_line >= LINE_INTERVAL_SECONDS:
            self.last_line = now
            elapsed = tqdm.format_interval(now - self.started)
            write_line(f"{self.label}: {self.done}/{self.total} after {elapsed}")

    def close(self) -> None:
        self.bar.clear()  # a line written above it draws even a delayed bar
        self.bar.close()


def write_line(text: str) -> None:
    """Write above the bar, if one is showing."""
    if sys.stderr.isatty():
        tqdm.write(text, file=sys.stderr)
    else:
        print(text, file=sys.stderr, flush=True)
