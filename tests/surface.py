"""The public surface of whichever `sweep` is imported, as plain data."""

import inspect

import click

import sweep
from sweep._cli import main


def _signature(function):
    found = inspect.signature(function).parameters.values()
    return [[p.name, p.kind.name, None if p.default is p.empty else repr(p.default)] for p in found]


def _option(parameter):
    plain = isinstance(parameter.default, str | int) and not getattr(parameter, "is_flag", False)
    kind = "argument" if isinstance(parameter, click.Argument) else "option"
    return [kind, parameter.opts, parameter.required, parameter.default if plain else None]


def surface():
    functions = {
        f"{module.__name__}.{name}": getattr(module, name)
        for module in (sweep, sweep.theory)
        for name in module.__all__
        if inspect.isfunction(getattr(module, name))
    }
    functions |= {f"Job.{n}": f for n, f in vars(sweep.Job).items() if not n.startswith("_")}
    methods = inspect.getmembers(sweep.Bond, inspect.isroutine)
    functions |= {f"Bond.{name}": method for name, method in methods if not name.startswith("_")}
    return {
        "names": sorted([*sweep.__all__, *(f"theory.{name}" for name in sweep.theory.__all__)]),
        "signatures": {name: _signature(function) for name, function in functions.items()},
        "defaults": {k: repr(v) for k, v in sweep.Sweep(ends="open", M=4, kappa=800)},
        "commands": {name: [_option(p) for p in c.params] for name, c in main.commands.items()},
    }
