"""Makes `help()` readable: short signatures, and text that several docstrings share."""

import inspect
import re
from collections.abc import Callable, Iterable, Mapping
from typing import Any

_PLACEHOLDER = re.compile(r"^%\((\w+)\)s$", re.MULTILINE)


def filled_in(docstring: str | None, shared: Mapping[str, str]) -> str | None:
    """The docstring, with each line `%(name)s` replaced by the shared text of that name."""
    if docstring is None:  # `python -OO` strips docstrings.
        return None
    return _PLACEHOLDER.sub(lambda match: shared[match[1]].strip(), inspect.cleandoc(docstring))


def shorten_signatures(public: Iterable[object]) -> None:
    """Leaves the type hints out of the signatures of these functions and classes.

    Written out, one hint such as `Tails` takes 250 characters, so the docstrings give the types in
    words instead. Only what `inspect.signature` shows is changed. The hints stay in
    `__annotations__`, where the checking of options and `typing.get_type_hints` read them.
    """
    for item in public:
        if inspect.isfunction(item):
            _hide_hints(item)
        elif inspect.isclass(item):
            for function in _methods_of(item):
                _hide_hints(function)


def _methods_of(kind: type) -> list[Callable[..., Any]]:
    """The functions that `help(kind)` lists, with the constructor and the inherited ones."""
    members = (member for base in kind.__mro__ for member in vars(base).values())
    # A class method or a static method keeps its function in `__func__`.
    unwrapped = (getattr(member, "__func__", member) for member in members)
    return [
        function
        for function in unwrapped
        if inspect.isfunction(function) and function.__module__.startswith("reserving_lib.")
    ]


def _hide_hints(function: Any) -> None:
    signature = inspect.signature(function)
    parameters = [
        parameter.replace(annotation=parameter.empty) for parameter in signature.parameters.values()
    ]
    function.__signature__ = inspect.Signature(parameters)
