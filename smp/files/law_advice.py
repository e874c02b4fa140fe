"""The SciPy text to write for a law that is typed under its everyday name.

Such a name is never read as a law. Books and programs disagree on the order and the meaning of its
parameters, so the user is shown the text, with what each number would mean in it.
"""

import re
from typing import Any

# By a pattern for the name: the parameters in their most common order, and what to write with them.
_ADVICE = {
    "weibull|weib|wbl": ("shape scale", "weibull_min({0}, scale={1}) for shape {0} and scale {1}"),
    "exponential|exp|negexp": (
        "x",
        "expon(scale={0}) for the mean {0}, or expon(scale=1/{0}) for the rate {0}",
    ),
    "gamma|erlang": (
        "shape x",
        "gamma({0}, scale={1}) for shape {0} and scale {1}, or gamma({0}, scale=1/{1}) for rate {1}",
    ),
    "lognormal|logn|lnorm": (
        "mu sigma",
        "exp(Normal(mu={0}, sigma={1})) if the logarithm has mean {0} and deviation {1}, or "
        "lognorm({1}, scale=the median)",
    ),
    "normal|gaussian|gauss|truncatednormal": (
        "mu sigma",
        "truncate(Normal(mu={0}, sigma={1}), lb=0), as a delay is not negative",
    ),
    "fixed|constant|const|det|dirac": ("value", "Deterministic({0})"),
    "uniform|unif": ("a b", "Uniform(a={0}, b={1}) for the range {0} to {1}"),
    "triangular|triangle|tria": (
        "low mode high",
        "triang(c, loc={0}, scale=w), with the numbers w = {2} − {0} and c = ({1} − {0}) / w",
    ),
    "loglogistic": ("shape scale", "fisk({0}, scale={1}) for shape {0} and median {1}"),
    "geometric": ("p", "geom({0}) for the number of trials up to the first success"),
    "binomial": ("n p", "binom({0}, {1})"),
    "negativebinomial": ("n p", "nbinom({0}, {1}) for the number of failures before {0} successes"),
    "never": ("", "Deterministic(inf)"),
}


def everyday_advice(name: str, args: list[Any], options: dict[str, Any]) -> str | None:
    """What to write for a law of this name, with the user's own numbers if it is clear which is which."""
    letters = re.sub("[^a-z]", "", name[:40].lower())
    for pattern, (names, advice) in _ADVICE.items():
        if re.fullmatch(pattern, letters):
            parameters = names.split()
            values = dict(zip(parameters, args, strict=False)) | options
            fits = set(values) == set(parameters) and len(args) + len(options) == len(values)
            fits = fits and all(isinstance(value, int | float) for value in values.values())
            return "write " + advice.format(*(values[key] if fits else f"<{key}>" for key in parameters))
    return None
