"""What `help`, `?` and the Tab key show."""

import doctest
import inspect

import pytest
from IPython.core.completer import IPCompleter, provisionalcompleter

import sweep
from sweep._model.cell import Cell

FUNCTIONS = [getattr(sweep.theory, name) for name in sweep.theory.__all__]


def name_of(function):
    return function.__name__


@pytest.mark.parametrize("function", [sweep.Sweep, *FUNCTIONS], ids=name_of)
def test_the_signature_is_plain_and_the_help_explains_all_of_it(function):
    signature = inspect.signature(function)
    assert set(Cell._fields) <= set(signature.parameters) and len(str(signature)) < 400
    for name in set(signature.parameters) - {"chain"}:
        assert f"\n{name} : " in function.__doc__


def test_the_help_names_the_error_that_is_raised():
    """IPython shows the constructor's docstring too, and would inherit pydantic's."""
    with pytest.raises(ValueError) as raised:
        sweep.Sweep(ends="loose", M=4, kappa=800)
    assert raised.type.__name__ in inspect.getdoc(sweep.Sweep.__init__)


def test_the_signature_shows_the_true_defaults():
    shown = inspect.signature(sweep.Sweep).bind(ends="open", M=4, kappa=800)
    shown.apply_defaults()
    assert dict(sweep.Sweep(**shown.arguments)) == dict(sweep.Sweep(ends="open", M=4, kappa=800))


@pytest.mark.parametrize(
    "function",
    [f for f in (sweep.Sweep, sweep.Bond, *FUNCTIONS) if ">>>" in f.__doc__],
    ids=name_of,
)
def test_the_examples_are_true(function):
    names = {name_of(each): each for each in FUNCTIONS}
    example = doctest.DocTestParser().get_doctest(function.__doc__, names, "example", None, 0)
    result = doctest.DocTestRunner().run(example)
    assert result.attempted and not result.failed


@pytest.mark.parametrize("call", ["sweep.Sweep(", "sweep.theory.mean_force(", "mean_force("])
def test_jupyter_completes_the_arguments(call):
    from IPython.core.interactiveshell import InteractiveShell

    names = {"sweep": sweep, "mean_force": sweep.theory.mean_force}
    completer, typed = IPCompleter(InteractiveShell(), names), f"{call}M=3, loa"
    with provisionalcompleter():
        assert "loading_rate=" in [each.text for each in completer.completions(typed, len(typed))]
