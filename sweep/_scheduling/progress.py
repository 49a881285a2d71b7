"""Show how far a run has come: in a notebook, in a terminal, or as lines in a log."""

import sys
import time
from typing import Any, NamedTuple

from sweep import _text
from sweep._scheduling.backlog import Backlog
from sweep._store.dataset import schema

_LOG_EVERY = 30.0  # seconds


class Snapshot(NamedTuple):
    fraction: float  # of this run's work, weighted by cost
    done: int
    total: int
    unit: str
    cores: int
    seconds_left: float
    state: str  # "running", or what else is going on
    paused: int = 0  # cores of workers that Dask has paused

    def __str__(self) -> str:
        done = f"{self.done:,} of {_text.plural(self.total, self.unit)}"
        if self.fraction < 1:
            done += f" ({int(self.fraction * 100)}% of the work)"
        if self.state != "running":
            return f"{done}, {self.state}"
        left = _text.duration(max(1, self.seconds_left))
        text = f"{done}, about {left} left on {_text.plural(self.cores, 'core')}"
        return f"{text}; {self.paused:,} paused" if self.paused else text


class Meter:
    """Reads a backlog's progress. Its cells may turn out to need more than was thought, or less."""

    def __init__(self, backlog: Backlog) -> None:
        self._backlog, self._unit = backlog, schema.unit(backlog.request)
        self._fraction = 0.0
        self._spent = 0.0  # core-seconds since the first result, which ends the start-up
        self._done_then: float | None = None

    def start(self) -> None:
        """Note that a result has come in, so that the start-up is over."""
        if self._done_then is None:
            self._done_then = self._backlog.seconds_done

    def _useful(self, cores: int) -> int:
        return max(1, min(cores, self._backlog.useful_cores))

    def tick(self, elapsed: float, cores: int) -> None:
        """Count the core time that has passed."""
        if cores and self._done_then is not None:
            self._spent += elapsed * self._useful(cores)

    def read(self, cores: int, state: str) -> Snapshot:
        """The progress now, with the time that is left on so many cores."""
        backlog = self._backlog
        done, left = backlog.seconds_done, backlog.seconds_left
        # The estimate is corrected by the pace so far, once there is enough of it to judge.
        earned = done - (done if self._done_then is None else self._done_then)
        # The estimate itself counts as a second and eight results of such evidence.
        prior = 1 + 8 * left / max(1, backlog.left)
        seconds = left * (self._spent + prior) / (earned + prior) / self._useful(cores)
        undone = left + backlog.seconds_abandoned
        self._fraction = max(self._fraction, done / (done + undone)) if undone else 1
        total = backlog.done + backlog.left + backlog.abandoned
        return Snapshot(self._fraction, backlog.done, total, self._unit, cores, seconds, state)


class Display:
    """Where progress is shown. This one shows nothing."""

    def show(self, snapshot: Snapshot) -> None:
        pass

    def close(self, snapshot: Snapshot) -> None:
        self.show(snapshot)


class _Lines(Display):
    """A line on standard error now and then, as for a log."""

    def __init__(self, title: str) -> None:
        self._title, self._state, self._shown = title, "", 0.0

    def show(self, snapshot: Snapshot) -> None:
        if snapshot.state != self._state or time.monotonic() - self._shown > _LOG_EVERY:
            self._state, self._shown = snapshot.state, time.monotonic()
            try:
                print(f"{self._title}: {snapshot}", file=sys.stderr, flush=True)
            except (OSError, ValueError):  # a closed pipe or a full disk must not stop the run
                return


class _Bar(Display):
    def __init__(self, title: str) -> None:
        from rich.console import Console
        from rich.progress import BarColumn, Progress, TextColumn

        self._bar = Progress(
            TextColumn("{task.description}", markup=False),
            BarColumn(bar_width=20),
            TextColumn("{task.fields[text]}", markup=False),
            console=Console(stderr=True),
            auto_refresh=False,
            redirect_stdout=False,
        )
        self._task = self._bar.add_task(title[-24:], total=1, text="")
        self._bar.start()

    def show(self, snapshot: Snapshot) -> None:
        self._bar.update(self._task, completed=snapshot.fraction, text=str(snapshot), refresh=True)

    def close(self, snapshot: Snapshot) -> None:
        self.show(snapshot)
        self._bar.stop()


class _Notebook(Display):
    """A bar that updates its own output, whichever cell is running. It needs no widgets."""

    def __init__(self, title: str) -> None:
        from IPython.display import display

        self._title = title
        self._handle: Any = display({"text/plain": title}, raw=True, display_id=True)

    def show(self, snapshot: Snapshot) -> None:
        html = _text.html_bar(self._title, snapshot.fraction, str(snapshot))
        self._handle.update({"text/html": html, "text/plain": str(snapshot)}, raw=True)


def display_for(title: str, wanted: bool, foreground: bool) -> Display:
    """The display that suits the surroundings.

    Call this in the user's thread: a notebook's output belongs to the cell that is running.
    """
    if not wanted:
        return Display()
    ipython = sys.modules.get("IPython")
    if ipython and hasattr(ipython.get_ipython(), "kernel"):
        return _Notebook(title)
    return _Bar(title) if foreground and sys.stderr.isatty() else _Lines(title)
