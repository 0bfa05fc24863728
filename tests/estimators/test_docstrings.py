"""Every public name has an example, and it runs."""

import doctest
import importlib
import inspect

import pytest

MODULES = [
    "",
    ".comparison",
    ".datasets",
    ".exceptions",
    ".inspection",
    ".metrics",
    ".plotting",
    ".simulation",
]


def public_names():
    for module in map(importlib.import_module, ("sklearn_crse" + name for name in MODULES)):
        for name in module.__all__:
            yield name, (thing := getattr(module, name))
            for member, function in inspect.getmembers(thing, inspect.isroutine):
                ours = (getattr(function, "__module__", None) or "").startswith("sklearn_crse")
                ours = ours and hasattr(thing, member)  # a method that is refused is absent
                if inspect.isclass(thing) and ours and not member.startswith(("_", "set_")):
                    yield function.__qualname__, function


NAMES = dict(public_names())


@pytest.mark.parametrize("name", NAMES)
def test_example(name):
    example = doctest.DocTestParser().get_doctest(NAMES[name].__doc__, {}, name, None, None)
    runner = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS)
    failed, attempted = runner.run(example)
    assert attempted
    assert not failed
