"""Physical units, from the text that users type to the figures' labels.

Cells and all calculations use bare floats, so units have no say in any result.
"""

from sweep._units.dimensions import _unpickled

__all__ = ["_unpickled"]  # the pickles of earlier releases name it here
