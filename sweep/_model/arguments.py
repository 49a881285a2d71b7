"""A frozen set of keyword arguments, which passes the constructor's checks however it is made."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, Self

from pydantic import BaseModel, ConfigDict, ValidationError

from sweep._errors import InputError, SizeError
from sweep._model.unit_system import DIMENSIONS
from sweep._numerics import usual_float_errors
from sweep._units import temperature
from sweep._values import known_keys

# What other programs and papers call the parameters, and what to write here instead.
_ADVICE = {
    ("alpha", "a"): (
        "if that is the width of a Morse bond, give potential=sweep.Bond.morse(depth, alpha=...), "
        "whose kappa = 2 depth alpha^2"
    ),
    ("beta",): "give the thermal energy kT = 1/beta, or for a Morse bond kappa = 2 depth beta^2",
    ("m",): "keys may be in any case, so m is the number of beads too; a bead's mass is mass",
    ("d", "de", "d_e", "d0", "u0"): "the depth of a Morse or Lennard-Jones bond is depth",
    ("epsilon", "eps"): "the epsilon of a Lennard-Jones bond is depth, with potential='lj'",
    ("sigma",): (
        "give potential=sweep.Bond.lennard_jones(depth, sigma=...), whose "
        "kappa = 72 depth / (2^(1/6) sigma)^2"
    ),
    ("k", "spring_constant"): (
        "the spring constant is kappa, in the energy kappa e^2 / 2; for the K of LAMMPS's harmonic "
        "bond, kappa = 2 K"
    ),
    ("r0", "b0", "l0"): "the rest length has no effect in one dimension, and b is counted from it",
    ("rc", "cutoff"): "a bond breaks at the extension b, counted from its rest length",
    ("t", "temp", "kbt"): "give the thermal energy kT or, with units, temperature='300 K'",
    ("gamma", "friction", "damp", "damping", "eta", "viscosity"): (
        "a bead's friction coefficient is zeta, a force over a velocity: its mass over LAMMPS's "
        "damp, or 6 pi times the viscosity times its radius"
    ),
    ("f", "force", "load"): "a constant force is tension, and a rising one loading_rate",
    ("r", "rate", "ramp"): "a ramp is loading_rate on a free end, or speed for a wall",
    ("v", "velocity"): "the velocity of the right wall is speed",
    ("n", "beads", "length"): "the number of beads is M",
    ("strain_rate", "shear"): "flow is zeta times the strain rate times the beads' spacing",
    ("timestep", "time_step"): "the time step is dt",
}
_OTHER_NAMES = {name: advice for names, advice in _ADVICE.items() for name in names}


def spelled(arguments: Mapping[str, Any], known: Iterable[str]) -> dict[str, Any]:
    """The arguments under their known names, whatever their case. Any other name is refused.

    `temperature` is always known, as it may stand for `kT`.
    """
    try:
        return known_keys(arguments, [*known, temperature.NAME], _OTHER_NAMES)
    except ValueError as error:
        raise InputError(str(error)) from None


class Arguments(BaseModel):
    """The base of `Sweep`. Subclasses fill in `_settle`, `_check_cells` and `_warn`."""

    model_config = ConfigDict(frozen=True, extra="forbid", validate_default=True)

    if TYPE_CHECKING:  # the fields are made from a table

        def __getattr__(self, name: str) -> Any: ...

    @usual_float_errors
    def __init__(self, /, **arguments: Any) -> None:
        """Check the arguments. If one is wrong, raise an `InputError` that names it."""
        self._fill(arguments)
        self._check_cells()
        self._warn(self._spelled(arguments))

    def _fill(self, arguments: Mapping[str, Any]) -> None:
        """Parse each argument, and settle the defaults."""
        self._parse(self._spelled(arguments))
        self._settle()

    def _parse(self, arguments: Mapping[str, Any]) -> None:
        try:
            super().__init__(**arguments)
        except ValidationError as error:
            kind = SizeError if any(map(_quotes_a_size, error.errors())) else InputError
            raise kind("; ".join(map(_explain, error.errors()))) from None

    def _settle(self) -> None:
        """Choose the defaults that depend on other arguments, and check the limits of the whole."""

    def _check_cells(self) -> None:
        """Refuse arguments that make an impossible chain."""

    def _warn(self, given: Mapping[str, Any]) -> None:
        """Name the arguments that have no effect, or not the effect that was likely meant."""

    @classmethod
    def _spelled(cls, arguments: Mapping[str, Any]) -> dict[str, Any]:
        return spelled(arguments, cls.model_fields)

    @classmethod
    def _unchecked(cls, arguments: Mapping[str, Any]) -> Self:
        """Make one of arguments that were stored or merged, and so have had their checks.

        The grid that spans two sweeps may hold impossible chains, which neither asked for.
        """
        made = cls.__new__(cls)
        made._fill(arguments)
        return made

    def _given(self) -> dict[str, Any]:
        return {name: value for name, value in self if name in self.model_fields_set}

    @classmethod
    def _updated(cls, arguments: Mapping[str, Any], update: Mapping[str, Any]) -> dict[str, Any]:
        """Arguments with some changed. A new `temperature` takes the place of `kT`."""
        changes = cls._spelled(update)
        replaced = "kT" if changes.get(temperature.NAME) is not None else ""
        return {name: value for name, value in arguments.items() if name != replaced} | changes

    # Pydantic's other ways to make a model skip all validation.

    def model_copy(self, *, update: Mapping[str, Any] | None = None, deep: bool = False) -> Self:
        """A copy with some arguments changed, checked as by the constructor."""
        return type(self)(**self._updated(self._given(), update)) if update else self

    def copy(self, *, update: Any = None, deep: bool = False, **parts: Any) -> Self:
        """Pydantic's older name for `model_copy`."""
        kept = self.model_dump(exclude_unset=True, **parts)
        return type(self)(**self._updated(kept, update or {}))

    @classmethod
    def model_construct(cls, _fields_set: set[str] | None = None, **arguments: Any) -> Self:
        return cls(**arguments)

    def __deepcopy__(self, memo: Any = None) -> Self:
        return self

    def __setstate__(self, state: dict[Any, Any]) -> None:
        """Load a pickle, which lacks the newer fields if an earlier release made it."""
        self._fill({name: state["__dict__"][name] for name in state["__pydantic_fields_set__"]})


def _quotes_a_size(error: Any) -> bool:
    """Whether one of pydantic's errors is about a physical value that was given."""
    return error["loc"][0] in DIMENSIONS and error["type"] != "missing"


def _explain(error: Any) -> str:
    """One of pydantic's errors, as the argument's name and what is wrong with it."""
    key = error["loc"][0]
    if error["type"] == "missing":
        return f"{key} is required"
    return f"{key}: {error.get('ctx', {}).get('error', error['msg'])}"
