"""A coordinator that sends itself SIGKILL just before its n-th change to the file system.

A file is written aside and then renamed, so a rename is the moment of its writing. Importing this
loads the libraries and the kernels, so that each forked victim starts at once.
"""

import logging
import os
import signal
import sys

import distributed  # noqa: F401
import xarray  # noqa: F401
import zarr  # noqa: F401

import sweep
from sweep._scheduling import api, coordinator, pool  # noqa: F401
from sweep._store.dataset import schema
from tests.support import cell_of, compute

compute(cell_of(ends="open", M=3, kappa=100), 1)
compute(cell_of(ends="open", M=3, kappa=8000), 1, "rare")

BLOCK = 40  # results: small stores then have many chunks


def run_until(moment, arguments, store, count_file):
    """If it gets to the end, it leaves the number of its changes in `count_file`."""
    schema._BLOCK, coordinator._SAVE_EVERY = BLOCK, 0
    logging.disable(logging.WARNING)
    changes = 0

    def count(event, details):
        nonlocal changes
        if event in ("os.rename", "os.remove", "shutil.rmtree") and store.name in str(details[0]):
            changes += event == "os.rename" or os.path.exists(details[0])
            if changes >= moment:
                os.kill(os.getpid(), signal.SIGKILL)

    chunk = 16 if "replicas" in arguments else None
    sys.addaudithook(count)
    sweep.run(sweep.Sweep(**arguments), store, workers=1, chunk=chunk, progress=False)
    count_file.write_text(str(changes))
