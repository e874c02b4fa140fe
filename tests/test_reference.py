"""The reference: every public name has a place in the site, and a docstring that is enough by itself."""

import inspect
import re
from collections.abc import Sequence

import api_pages
import public_names
from numpydoc.docscrape import NumpyDocString

import smp

PUBLIC = public_names.everything()


def documented():
    """The dotted names that the site's pages document."""
    names = set()
    for text in api_pages.pages().values():
        if entries := re.findall(r"(?m)^\.\. auto(?!module|summary)\w+:: (\S+)", text):
            module = re.search(r"currentmodule:: (smp\S*)", text)[1]
            names |= {f"{module}.{entry}" for entry in entries}
    return names


def test_the_site_has_every_public_name_and_no_other():
    assert documented() == set(PUBLIC)


def test_public_names_are_exports_their_members_and_results():
    assert {f"smp.{name}" for name in smp.__all__} <= set(PUBLIC)
    assert {"smp.Model.availability", "smp.Model.states", "smp.Mixture.cdf"} <= set(PUBLIC)
    assert {"smp.plot.diagram", "smp.models.li1998.three_units", "smp.testing.IDENTITIES"} <= set(PUBLIC)
    assert {"ByState", "Simulation", "Sweep"} <= {cls.__name__ for cls in public_names.results().values()}
    assert not [name for name in PUBLIC if name.startswith("smp.numerics")]


def test_a_new_export_reaches_the_site_by_itself(monkeypatch):
    monkeypatch.setattr(smp.plot, "novelty", lambda: None, raising=False)
    monkeypatch.setattr(smp.plot, "__all__", [*smp.plot.__all__, "novelty"])
    assert "smp.plot.novelty" in documented()


# Docstrings. Their examples are run in test_docs.py.

NOT_CONSTRUCTED = public_names.not_constructed()
# What a signature shows when an alias such as ArrayLike is spelt out.
TYPING_INTERNALS = re.compile(r"numpy\.|collections\.abc\.|typing\.")


def mirrored(thing):
    """The public method of the same name that a docstring refers to, as in "Estimate `Model.mttf`"."""
    owners = re.findall(rf"`~?(?:smp\.)?([\w.]+)\.{thing.__name__}`", inspect.getdoc(thing) or "")
    others = (PUBLIC.get(f"smp.{owner}.{thing.__name__}") for owner in owners)
    return next((other for other in others if callable(other) and other is not thing), None)


def gaps(thing):
    """What `help` would leave unsaid of a class, a function or a property.

    A method that mirrors another need only refer to it, and describe the parameters that the other lacks.
    """
    doc = NumpyDocString(inspect.getdoc(thing) or "")
    if not any(doc["Summary"]):
        yield "a summary"
    is_class = inspect.isclass(thing)
    if public_names.is_property(thing) or (
        is_class and (thing in NOT_CONSTRUCTED or issubclass(thing, BaseException))
    ):
        return
    signature = inspect.signature(thing)
    described = {name.strip(" *\\") for entry in doc["Parameters"] for name in entry.name.split(",")}
    original = mirrored(thing)
    parameters = set(signature.parameters) - {"self"}
    inherited = set(inspect.signature(original).parameters) if original else set()
    if not parameters - inherited <= described <= parameters:
        yield "its parameters"
    returns_nothing = is_class or signature.return_annotation in (None, "None")
    if not (original or returns_nothing or doc["Returns"] or doc["Yields"]):
        yield "what it returns"
    if not (original or any(">>>" in line for line in doc["Examples"])):
        yield "an example"
    if TYPING_INTERNALS.search(str(signature)):
        yield "a readable signature"


def test_help_is_enough_for_every_public_name():
    calls = {
        name: thing for name, thing in PUBLIC.items() if callable(thing) or public_names.is_property(thing)
    }
    assert {name: lacking for name, thing in calls.items() if (lacking := list(gaps(thing)))} == {}


def test_a_docstring_of_one_line_is_found_wanting():
    def availability(t: Sequence[float]) -> float:
        """The probability of being up."""

    assert list(gaps(availability)) == [
        "its parameters",
        "what it returns",
        "an example",
        "a readable signature",
    ]


def test_a_mirrored_method_says_only_what_differs():
    def availability(t):
        """Estimate `Model.availability`."""

    def mttf(paths):
        """Estimate `smp.Model.mttf`."""

    assert list(gaps(availability)) == []
    assert list(gaps(mttf)) == ["its parameters"]
