"""Timing the steps of a run, and showing its progress."""

import sys
import threading
import time
from typing import Any

import torch

STEPS = ("graph", "features", "embedding", "tree", "refinement")
TICK = 0.5  # seconds


def wants_bar(progress: bool | None, long_run: bool) -> bool:
    if progress is not None:
        return bool(progress)
    return long_run and (
        "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())
    )


class Clock:
    def __init__(self) -> None:
        self.timings = dict.fromkeys(STEPS, 0.0)
        self._last = time.perf_counter()
        self._bar: Any = None

    def show(self, first: str = STEPS[0]) -> None:
        from tqdm import tqdm

        layout = "{l_bar}{bar}| {elapsed}"
        self._bar = tqdm(desc=first, total=len(STEPS), bar_format=layout, leave=False)
        self._closed = threading.Event()
        self._ticker = threading.Thread(target=self._tick, daemon=True)
        self._ticker.start()

    def _tick(self) -> None:
        """Keeps the bar's clock moving through a long step."""
        while not self._closed.wait(TICK):
            self._bar.refresh()

    def finish(self, step: str, device: torch.device) -> None:
        """Books the time since the last call to `step`."""
        if device.type == "cuda":
            torch.cuda.current_stream(device).synchronize()
        self._book(step)

    def _book(self, step: str) -> None:
        now = time.perf_counter()
        self.timings[step] += now - self._last
        self._last = now
        if self._bar is not None:
            self._bar.desc = STEPS[(STEPS.index(step) + 1) % len(STEPS)]
            # A batch repeats steps.
            self._bar.update(int(self._bar.n < self._bar.total - 1))

    def skip(self, *steps: str) -> None:
        """For steps that a run does without. It does not wait for the device."""
        for step in steps:
            self._book(step)

    def close(self) -> None:
        if self._bar is not None:
            self._closed.set()
            self._ticker.join()
            self._bar.close()
