"""Set the kernels to work on a cell. Only these modules load numba, and only on a worker."""

import numba

from sweep._errors import RunError

if numba.config.DISABLE_JIT:
    raise RunError(
        "NUMBA_DISABLE_JIT is set for a worker, and the kernels run only when they are compiled: "
        "unset it"
    )
