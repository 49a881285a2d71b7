"""Apply a function of one chain to all that the arguments of a theory function describe."""

import inspect
import sys
from collections.abc import Callable, Hashable
from typing import Any, NamedTuple, TypeVar

import numpy as np

from sweep._errors import InputError
from sweep._model.help import PHYSICAL_HELP, physical_keywords
from sweep._numerics import usual_float_errors
from sweep._units.dimensions import Dimension, units_attribute
from sweep._units.quantities import bare_value, has_unit
from sweep._values import parsed, refuse_units
from sweep.theory._cells import OfSweep, chains_of
from sweep.theory._doubts import Doubts
from sweep.theory._rows import OfLoads, Rows

F = TypeVar("F", bound=Callable[..., Any])

# The help of the arguments that are not the chain's.
_OWN_HELP = {
    "t": "t : time\n    A number or an array, which broadcasts with the other arguments.",
    "force": "force : force\n    A number or an array, which broadcasts with the other arguments.",
    "spec": """\
spec : Sweep
    The chains, in place of the arguments below. The result is then a DataArray over the sweep's
    dimensions, and any argument that is given too replaces the sweep's.""",
    "refined": """\
refined : bool
    Whether to use the refined theory, which allows for a finite barrier, and under a ramp for the
    chain's lag. It allows for the start from rest too, except under a ramp with anharmonic bonds
    or mass, and for `dt` if it has neither. Otherwise it is Kramers', as in the paper, or Langer's
    for anharmonic bonds or mass. Where a theory does not apply, the result is NaN. One warning
    gives the reasons for that and for any doubt, with the values that they concern.""",
}


class Along(NamedTuple):
    """The argument of a curve, such as the time of a survival curve."""

    name: str
    value: Any
    dimension: Dimension
    dim: str  # that a list of them gets beside a `Sweep`'s dimensions


def _numbers(along: Along, si: bool) -> Any:
    """A curve's argument as floats: a DataArray if it was one."""
    value = bare_value(along.name, along.value, along.dimension, "the chain", si)
    parsed(along.name, refuse_units, value)
    try:
        if np.asarray(value).dtype.kind not in "mM" and None not in np.ravel(value).tolist():
            return value.astype(float) if hasattr(value, "coords") else np.asarray(value, float)
    except (TypeError, ValueError):
        pass
    raise InputError(f"{along.name}: needs a number or an array of them, not {value!r:.60}")


def _shape(names: list[str], arrays: tuple[Any, ...]) -> tuple[int, ...]:
    """The shape to which the arrays broadcast, or an error that names those which do not."""
    shapes = [np.shape(array) for array in arrays]
    try:
        return np.broadcast_shapes(*set(shapes))
    except ValueError:
        listed = ", ".join(f"{n} {shape}" for n, shape in zip(names, shapes, strict=True) if shape)
        raise InputError(
            f"the shapes of {listed} do not broadcast: give each an axis of its own, as with "
            "np.ix_ or xarray"
        ) from None


def _labelled(along: Along, values: Any, si: bool) -> Any:
    """A curve's argument, along a dimension of its own if it is a list."""
    import xarray as xr

    if hasattr(values, "coords") or not values.ndim:
        return values
    if values.ndim > 1:
        raise InputError(f"{along.name}: beside a Sweep, give a flat list or a DataArray")
    return xr.DataArray(values, [(along.dim, values, units_attribute(along.dimension, si))])


@usual_float_errors
def broadcast(
    function: OfLoads,
    spec: Any,
    arguments: dict[str, Any],
    gives: Dimension | None = None,
    along: Along | None = None,
    by_bond: bool = False,
    caller: Hashable = None,
) -> Any:
    """Apply `function` to each chain. It `gives` a number, or with `by_bond` one for each bond.

    The bonds become a last axis, padded with NaN. A `caller` that asks again for the same array of
    forces is taken for a fit, and is told of each doubt only once.
    """
    with_unit = along.name if along and has_unit(along.value) else ""
    chains = chains_of(spec, arguments, with_unit)
    inputs, is_grid = dict(chains.arrays), isinstance(chains, OfSweep)
    if along:
        values = _numbers(along, chains.si)
        inputs[along.name] = _labelled(along, values, chains.si) if is_grid else values

    def over_arrays(*arrays: Any) -> Any:
        shape, named = _shape(list(inputs), arrays), dict(zip(inputs, arrays, strict=True))
        rows = Rows(chains, named, shape)
        # The argument of a curve. That of the rate, k(F), is the tension.
        at = np.broadcast_to(named[along.name], shape).ravel() if along else rows.loads["tension"]
        fit = (caller, hash(at.tobytes())) if caller and len(np.unique(at)) > 1 else None
        results = rows.results(function, at, Doubts(fit))
        return results.reshape(shape + (results.shape[1:] if by_bond else ()))[()]

    xr = sys.modules.get("xarray")  # if it is not loaded, no argument can be a DataArray
    if xr is None or not any(isinstance(value, xr.DataArray) for value in inputs.values()):
        return over_arrays(*inputs.values())
    result = xr.apply_ufunc(
        over_arrays,
        *inputs.values(),
        output_core_dims=[["bond"] if by_bond else []],
        keep_attrs="override",  # for the coordinates
    )
    result.name, result.attrs = None, units_attribute(gives, chains.si)
    return result.assign_coords(bond=np.arange(result.sizes["bond"]) + 1) if by_bond else result


def takes_a_chain(function: F) -> F:
    """Show the physical arguments, which `function` takes as `**chain`, in its help."""
    *own, rest = inspect.signature(function).parameters.values()
    shown = [parameter.replace(annotation=parameter.empty) for parameter in (*own, rest)]
    signature = inspect.Signature([*shown[:-1], *physical_keywords(), shown[-1]])
    function.__signature__ = signature  # type: ignore[attr-defined]
    entries = "\n".join([*(_OWN_HELP[parameter.name] for parameter in own), PHYSICAL_HELP])
    summary = inspect.cleandoc(function.__doc__ or "")
    function.__doc__ = f"{summary}\n\nParameters\n----------\n{entries}\n"
    return function
