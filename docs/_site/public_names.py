"""What is public in smp, for the site's reference and for the tests of it.

A name is public if it is in the ``__all__`` of a public module, or is a class that a public call returns.
"""

import importlib
import inspect
import re
from functools import cached_property

import smp
from smp.laws import Law

# A law's other methods are for the solver and the simulator.
LAW_METHODS = {"support", "cdf", "sf", "pdf", "ppf", "mean", "rvs"}


def modules():
    """The public modules: smp, those that it loads on demand, and those that they export."""
    public = [smp, *(importlib.import_module(f"smp.{name}") for name in smp._ON_DEMAND)]
    for module in public:  # which grows meanwhile
        exported = (getattr(module, name) for name in module.__all__)
        public += [thing for thing in exported if inspect.ismodule(thing) and thing not in public]
    return public


def exports(module):
    """A module's classes, functions and constants, by dotted name."""
    things = {f"{module.__name__}.{name}": getattr(module, name) for name in module.__all__}
    return {name: thing for name, thing in things.items() if not inspect.ismodule(thing)}


def members(cls):
    """The public methods and properties that smp gives a class, by name, in the order of the source."""
    own = [base for base in cls.__mro__ if _is_ours(base)]
    names = dict.fromkeys(name for base in own for name in vars(base) if not name.startswith("_"))
    internal = set(dir(Law)) - LAW_METHODS if issubclass(cls, Law) else set()
    things = {name: getattr(cls, name) for name in names if name not in internal}
    return {name: thing for name, thing in things.items() if inspect.isroutine(thing) or is_property(thing)}


def is_property(thing):
    return isinstance(thing, property | cached_property)


def results():
    """The classes that public calls return and no module exports, by the name that they are defined under."""
    exported = [thing for module in modules() for thing in exports(module).values()]
    unexported = {}
    pending = list(exported)
    while pending:
        thing = pending.pop()
        if inspect.isclass(thing):
            pending += members(thing).values()
            continue
        for cls in returned(thing):
            name = f"{cls.__module__}.{cls.__name__}"
            if name not in unexported and cls not in exported:
                unexported[name] = cls
                pending.append(cls)
    return dict(sorted(unexported.items(), key=lambda item: item[1].__name__))


def not_constructed():
    """The classes that users get from calls, so that their constructors are no part of the interface."""
    exported = (
        smp.Fit,
        smp.Life,
        smp.Passage,
        smp.Policy,
        smp.Reward,
        smp.symbolic.Passage,
        smp.symbolic.Reward,
        smp.systems.Block,
    )
    return {*exported, *results().values()}


def everything():
    """Every public class, function, constant, method and property, by dotted name."""
    things = {name: thing for module in modules() for name, thing in exports(module).items()} | results()
    classes = {name: thing for name, thing in things.items() if inspect.isclass(thing)}
    for owner, cls in classes.items():
        things |= {f"{owner}.{name}": member for name, member in members(cls).items()}
    return things


def returned(call):
    """The classes of smp that a call's return annotation names."""
    function = inspect.unwrap(getattr(call, "fget", None) or getattr(call, "func", call))
    annotation = getattr(function, "__annotations__", {}).get("return")
    if annotation is None:
        return []
    named = (function.__globals__.get(word) for word in re.findall(r"\b[A-Z]\w*", str(annotation)))
    return [cls for cls in named if inspect.isclass(cls) and _is_ours(cls)]


def _is_ours(cls):
    return cls.__module__.partition(".")[0] == "smp"
