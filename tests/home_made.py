"""A law as a user might write it, from just some of its formulas."""

import numpy as np
from scipy import stats


def home_made(b=np.inf, a=0, **formulas):
    def method(formula):
        return lambda self, x: formula(x)

    methods = {f"_{name}": method(formula) for name, formula in formulas.items()}
    return type("Own", (stats.rv_continuous,), methods)(a=a, b=b)()
