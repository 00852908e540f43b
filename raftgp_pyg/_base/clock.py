"""Recording and timing the steps of a run, and showing its progress."""

import logging
import sys
import threading
import time
from typing import Any

import torch

from .steps import Step

STAGES = (
    "graph",
    "features",
    "embedding",
    "tree",
    "refinement",
    "model_selection",
    "limits",
)
NO_TIME = dict.fromkeys(STAGES, 0.0)
LOGGER = logging.getLogger("raftgp_pyg")
TICK = 0.5  # seconds


def wants_bar(progress: bool | None, long_run: bool) -> bool:
    if progress is not None:
        return bool(progress)
    return long_run and (
        "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())
    )


class Clock:
    def __init__(self) -> None:
        self.timings = dict(NO_TIME)
        self.steps: dict[Step, None] = {}  # a batch's pieces may repeat one
        self._last = time.perf_counter()
        self._bar: Any = None
        self._in_pieces = False

    def show(self, first: str = STAGES[0]) -> None:
        from tqdm import tqdm

        layout = "{l_bar}{bar}| {elapsed}"
        self._bar = tqdm(desc=first, total=len(STAGES), bar_format=layout, leave=False)
        self._closed = threading.Event()
        self._ticker = threading.Thread(target=self._tick, daemon=True)
        self._ticker.start()

    def _tick(self) -> None:
        """Keeps the bar's clock moving through a long step."""
        while not self._closed.wait(TICK):
            self._bar.refresh()

    def begin(self, step: Step) -> None:
        if step not in self.steps:
            self.steps[step] = None
            LOGGER.debug("%s", step)
        if self._bar is not None:
            self._bar.desc = step.name

    def finish(self, stage: str, device: torch.device | None = None) -> None:
        """Books the time since the last call to `stage`, once `device` is done."""
        if device is not None and device.type == "cuda":
            torch.cuda.current_stream(device).synchronize()
        now = time.perf_counter()
        self.timings[stage] += now - self._last
        self._last = now
        if self._bar is not None and not self._in_pieces:
            self._bar.update(max(STAGES.index(stage) + 1 - self._bar.n, 0))

    def reach(self, share: float) -> None:
        """For a batch in pieces, which repeat the stages: the share that is done."""
        self._in_pieces = True
        if self._bar is not None:
            self._bar.update(max(1 + share * (len(STAGES) - 1) - self._bar.n, 0))

    def close(self) -> None:
        if self._bar is not None:
            self._closed.set()
            self._ticker.join()
            self._bar.close()
