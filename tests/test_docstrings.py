"""Public classes report `symsample` as their module, which hides examples from doctest."""

import doctest
import inspect

import pytest

import symsample as ss

METHODS = {
    f"{name}.{member}": value
    for name in ss.__all__
    if inspect.isclass(owner := getattr(ss, name))
    for member, value in {"class": owner, **vars(owner)}.items()
    if not member.startswith("_") and ">>>" in (value.__doc__ or "")
}


@pytest.mark.parametrize("name", METHODS)
def test_a_methods_example_gives_what_it_shows(name):
    example = doctest.DocTestParser().get_doctest(METHODS[name].__doc__, {}, name, None, 0)
    results = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(example)
    assert (results.failed, results.attempted > 0) == (0, True)
