"""A coordinator that sends itself SIGKILL just before its n-th change to the file system.

Importing this loads the libraries and the kernel, so that each forked victim starts at once.
"""

import os
import signal
import sys

import distributed  # noqa: F401
import xarray  # noqa: F401
import zarr  # noqa: F401

import sweep
from sweep._scheduling import api, coordinator, pool  # noqa: F401
from sweep._store import schema
from tests.support import cell_of, compute

compute(cell_of(ends="open", M=3, kappa=100), 1)

BLOCK = 40  # results: small stores then have many chunks


def run_until(moment, arguments, store):
    schema._BLOCK, coordinator._SAVE_EVERY = BLOCK, 0
    changes = 0

    def count(event, details):
        nonlocal changes
        writes = event == "open" and "w" in str(details[1])
        changing = writes or event in ("os.rename", "os.remove", "os.rmdir")
        if changing and store.name in str(details[0]) and (changes := changes + 1) >= moment:
            os.kill(os.getpid(), signal.SIGKILL)

    sys.addaudithook(count)
    sweep.run(sweep.Sweep(**arguments), store, workers=1, chunk=16, progress=False)
