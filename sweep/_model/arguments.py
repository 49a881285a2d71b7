"""Frozen arguments that pass through the constructor's checks, however they are made."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Self

from pydantic import BaseModel, ConfigDict, ValidationError

from sweep._errors import InputError
from sweep._model.hints import OTHER_NAMES
from sweep._model.numerics import usual_float_errors
from sweep._model.values import known_keys


class Arguments(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", validate_default=True)

    if TYPE_CHECKING:  # the fields are made from a table

        def __getattr__(self, name: str) -> Any: ...

    @usual_float_errors
    def __init__(self, /, **arguments: Any) -> None:
        self._fill(arguments)
        self._check_cells()
        self._warn(self._spelled(arguments))

    def _fill(self, arguments: Mapping[str, Any]) -> None:
        try:
            super().__init__(**self._spelled(arguments))
        except ValidationError as error:
            raise InputError("; ".join(map(_explain, error.errors()))) from None
        self._settle()

    def _settle(self) -> None:
        """Choose the defaults that depend on other arguments, and check the limits of the whole."""

    def _check_cells(self) -> None:
        """Refuse arguments that make an impossible chain."""

    def _warn(self, given: Mapping[str, Any]) -> None:
        """Name the arguments that have no effect, or not the effect that was likely meant."""

    @classmethod
    def _spelled(cls, arguments: Mapping[str, Any]) -> dict[str, Any]:
        try:
            return known_keys(arguments, cls.model_fields, OTHER_NAMES)
        except ValueError as error:
            raise InputError(str(error)) from None

    @classmethod
    def _unchecked(cls, arguments: Mapping[str, Any]) -> Self:
        """For arguments that were stored or merged, and have had their checks and warnings.

        The grid that spans two sweeps may hold impossible chains, which neither asked for.
        """
        made = cls.__new__(cls)
        made._fill(arguments)
        return made

    def _given(self) -> dict[str, Any]:
        return {name: value for name, value in self if name in self.model_fields_set}

    # Pydantic's other ways to make a model skip all validation.

    def model_copy(self, *, update: Mapping[str, Any] | None = None, deep: bool = False) -> Self:
        """A copy with some arguments changed, checked as by the constructor."""
        return type(self)(**self._given() | self._spelled(update)) if update else self

    def copy(self, *, update: Any = None, deep: bool = False, **parts: Any) -> Self:
        kept = self.model_dump(exclude_unset=True, **parts)
        return type(self)(**kept | self._spelled(update or {}))

    @classmethod
    def model_construct(cls, _fields_set: set[str] | None = None, **arguments: Any) -> Self:
        return cls(**arguments)

    def __deepcopy__(self, memo: Any = None) -> Self:
        return self

    def __setstate__(self, state: dict[Any, Any]) -> None:
        """A pickle from an earlier release lacks the newer fields."""
        self._fill({name: state["__dict__"][name] for name in state["__pydantic_fields_set__"]})


def _explain(error: Any) -> str:
    key = error["loc"][0]
    if error["type"] == "missing":
        return f"{key} is required"
    return f"{key}: {error.get('ctx', {}).get('error', error['msg'])}"
