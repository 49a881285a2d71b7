"""Termination signals, turned into exceptions so that a run can save before it ends."""

import contextlib
import signal
import threading
from collections.abc import Iterator


class Terminated(SystemExit):
    """Raised in the main thread on SIGTERM or SIGHUP. The exit status is the shell's for it."""

    def __init__(self, signal: int) -> None:
        super().__init__(128 + signal)
        self.signal = signal


@contextlib.contextmanager
def stop_on_signals() -> Iterator[None]:
    """Let SIGTERM and SIGHUP unwind like Ctrl-C, unless the program handles them itself."""

    def stop(number: int, frame: object) -> None:
        raise Terminated(number)

    ours = []
    if threading.current_thread() is threading.main_thread():
        known = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
        ours = [s for s in known if signal.getsignal(s) == signal.SIG_DFL]
    for number in ours:
        signal.signal(number, stop)
    try:
        yield
    finally:
        for number in ours:
            signal.signal(number, signal.SIG_DFL)
