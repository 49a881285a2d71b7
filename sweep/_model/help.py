"""The signatures and docstrings that show the physical arguments in `help` and in Jupyter."""

import inspect
import textwrap

from sweep._model.cell import PARAMETERS, Cell


class _Required:
    """The default that is shown for an argument which has none.

    Arguments are taken through `**`, so that they may be in any case, and only the checks can tell
    that one is missing.
    """

    def __repr__(self) -> str:
        return "<required>"


def keyword(name: str, default: object) -> inspect.Parameter:
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default)


def physical_keywords() -> list[inspect.Parameter]:
    """Every parameter of a cell, with the default that a user would write."""
    return [
        keyword(name, None if parameter.by_bond else Cell._field_defaults.get(name, _Required()))
        for name, parameter in PARAMETERS.items()
    ]


def physical_help() -> str:
    """Every parameter's dimension and meaning, for the Parameters section of a docstring."""
    entries = []
    for name, parameter in PARAMETERS.items():
        entries.append(f"{name} : {parameter.dimension}")
        entries.append(textwrap.indent(textwrap.fill(parameter.help, 92), "    "))
    return "\n".join(entries)
