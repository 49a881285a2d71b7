"""NumPy's default handling of floating-point errors, whatever the user's program has chosen."""

import numpy as np

# A decorator for public functions. Boltzmann factors underflow to 0 as a matter of course, which
# would be an exception after `np.seterr(all="raise")`.
usual_float_errors = np.errstate(divide="warn", over="warn", invalid="warn", under="ignore")
