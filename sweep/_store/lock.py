"""One writer a store, on any file system.

A contender creates a file of its own and then looks for others; it holds the lock if none of
them is alive. This needs no `flock`, which network file systems get wrong. A holder on this
machine is alive if its process is. One elsewhere is alive while it keeps touching its file, and so
is one whose process cannot be told from a later one with the same id.
"""

import contextlib
import errno
import json
import logging
import os
import random
import socket
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from datetime import datetime
from pathlib import Path
from typing import NamedTuple, TypeVar

import psutil

from sweep._errors import InputError, RunError
from sweep._store.zarr.files import PRIVATE, patiently, replace_files

T = TypeVar("T")

log = logging.getLogger("sweep")

HEARTBEAT = 2.0  # seconds
STALE = 75.0  # seconds without one: longer than NFS caches a file's attributes


class Holder(NamedTuple):
    token: str
    user: str
    host: str
    pid: int
    since: str
    machine: str  # the same for all processes that can see each other's ids
    born: float  # tells the process from a later one with its id

    def __str__(self) -> str:
        return f"process {self.pid} of {self.user} on {self.host}, since {self.since}"


def _machine() -> str:
    """A name that is the same for all processes that can see each other's ids."""
    try:
        boot = Path("/proc/sys/kernel/random/boot_id").read_text().strip()
        return f"{boot} {os.readlink('/proc/self/ns/pid')}"
    except OSError:
        return socket.gethostname()


def _born(process: psutil.Process) -> float:
    """When a process began, in seconds after boot. Only on macOS does the clock move this."""
    return float(process.create_time() - psutil.boot_time())


def _file(store: Path, token: str) -> Path:
    return store / PRIVATE / f"lock-{token}.json"


def _if_there(operation: Callable[[Path], T], file: Path) -> T | None:
    """Apply an operation to a file, or give None if the file is gone.

    NFS calls a file stale if another machine removed or replaced it. A new look tells which.
    """
    for _ in range(3):
        try:
            return patiently(operation, file)
        except FileNotFoundError:
            break
        except OSError as error:
            if error.errno != errno.ESTALE:
                raise
    return None


def _modified(path: Path) -> float:
    with path.open("rb") as file:  # opening refreshes NFS's cache
        return os.fstat(file.fileno()).st_mtime


def _holders(store: Path) -> Iterator[Holder]:
    for file in sorted((store / PRIVATE).glob("lock-*.json")):
        with contextlib.suppress(ValueError, TypeError):
            yield Holder(**json.loads(_if_there(Path.read_bytes, file) or b""))


def _touched(store: Path, holder: Holder) -> float:
    return _if_there(_modified, _file(store, holder.token)) or 0


def _process_lives(holder: Holder) -> bool | None:
    """Whether a holder's process lives, or None if this machine cannot tell."""
    if holder.machine != _machine():
        return None
    try:
        process = psutil.Process(holder.pid)
        if process.status() == psutil.STATUS_ZOMBIE:
            return False
        return True if abs(_born(process) - holder.born) < 2 else None
    except psutil.ZombieProcess:
        return False
    except psutil.NoSuchProcess:  # or another user's, on a host that hides those
        return psutil.pid_exists(holder.pid)
    except psutil.AccessDenied:
        return True


def _alive(store: Path, holder: Holder) -> bool:
    if (lives := _process_lives(holder)) is not None:
        return lives
    return time.time() - _touched(store, holder) < STALE


def live_holder(store: Path) -> Holder | None:
    return next((holder for holder in _holders(store) if _alive(store, holder)), None)


def _outlasts_watching(store: Path, holder: Holder) -> bool:
    """Wait until a holder known only by its file shows a sign of life, or is silent too long.

    One that looks long dead is watched too, briefly: the file server's clock may be behind ours.
    """
    if (lives := _process_lives(holder)) is not None:
        return lives
    last, began, told = _touched(store, holder), time.monotonic(), False
    while (touched := _touched(store, holder)) and (waited := time.monotonic() - began) < STALE:
        if touched != last:
            return True
        if waited > 2 * HEARTBEAT and not _alive(store, holder):
            break
        if waited > 2 * HEARTBEAT and not told:
            told = True
            log.warning("%s has gone silent; taking over within %.0f s.", holder, STALE)
        time.sleep(0.2)
    return False


def request_cancel(store: Path, holder: Holder) -> None:
    _file(store, holder.token).with_suffix(".cancel").touch()


class Lock:
    """The right to write to a store. Making one waits for a dead holder, and refuses a live one."""

    def __init__(self, store: Path) -> None:
        process, since = psutil.Process(), datetime.now().astimezone().isoformat(" ", "seconds")
        user, host, token = process.username(), socket.gethostname(), uuid.uuid4().hex
        me = Holder(token, user, host, process.pid, since, _machine(), _born(process))
        self._store, self._file = store, _file(store, token)
        for _ in range(3):  # two that arrive together both step back, and one then wins
            if (rival := self._rival(token)) is None:
                replace_files(
                    self._file.parent, {self._file.name: json.dumps(me._asdict()).encode()}
                )
                if (rival := self._rival(token)) is None:
                    break
                _remove(self._file)
            time.sleep(random.SystemRandom().uniform(0.02, 0.2))
        else:
            raise InputError(
                f"{store} is locked: {rival} is writing to it. Wait for that run, "
                f"or stop it with: sweep cancel {store}"
            )
        self._released = threading.Event()
        threading.Thread(target=self._beat, name="sweep lock", daemon=True).start()

    def _rival(self, token: str) -> Holder | None:
        """Another live holder, if there is one. The files of dead ones are removed."""
        for holder in _holders(self._store):
            if holder.token != token:
                if _outlasts_watching(self._store, holder):
                    return holder
                _remove(_file(self._store, holder.token))
        return None

    def _beat(self) -> None:
        while not self._released.wait(HEARTBEAT):
            with contextlib.suppress(OSError):
                os.utime(self._file)

    @property
    def cancel_requested(self) -> bool:
        return _if_there(Path.stat, self._file.with_suffix(".cancel")) is not None

    def verify(self) -> None:
        """Raise if the lock is gone: a holder that was frozen for long may have been replaced."""
        if _if_there(Path.stat, self._file) is None:
            raise RunError(f"the lock on {self._store} is gone: another run may have taken over")

    def release(self) -> None:
        self._released.set()
        with contextlib.suppress(OSError):
            _remove(self._file)


def _remove(lock: Path) -> None:
    _if_there(Path.unlink, lock.with_suffix(".cancel"))
    _if_there(Path.unlink, lock)
