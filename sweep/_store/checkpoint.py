"""The saved state of replicas that have started and not ended.

A replica can always be run again from its start, so a checkpoint that is damaged, or is from
another release, is ignored.
"""

import base64
import gzip
import json
import zlib
from pathlib import Path
from typing import TypeAlias

from sweep._methods.task import Paused
from sweep._release import RELEASE
from sweep._store.files import PRIVATE, replace_files

Checkpoint: TypeAlias = dict[str, dict[int, Paused]]  # by the cell's key, then by replica

_FILE = f"{PRIVATE}/checkpoint.json.gz"


def save(store: Path, checkpoint: Checkpoint) -> None:
    rows = [
        [key, p.replica, p.steps, base64.b64encode(p.state).decode()]
        for key, replicas in checkpoint.items()
        for p in replicas.values()
    ]
    if not rows:
        (store / _FILE).unlink(missing_ok=True)
        return
    text = json.dumps({"release": RELEASE, "replicas": rows})
    replace_files(store, {_FILE: gzip.compress(text.encode(), compresslevel=1)})


def load(store: Path) -> Checkpoint:
    try:
        saved = json.loads(gzip.decompress((store / _FILE).read_bytes()))
    except (OSError, EOFError, ValueError, zlib.error):
        return {}
    checkpoint: Checkpoint = {}
    if saved["release"] == RELEASE:
        for key, replica, steps, state in saved["replicas"]:
            paused = Paused(replica, steps, base64.b64decode(state))
            checkpoint.setdefault(key, {})[replica] = paused
    return checkpoint
