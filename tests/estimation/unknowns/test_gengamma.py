"""The generalised gamma law, whose power may have either sign."""

import numpy as np
import pytest
from scipy import stats

import smp
from smp.estimation.unknowns.gengamma import PRENTICE
from tests.estimation.observing import assert_is_maximum, graph

UNKNOWN = graph([(0, 1, {"dist": stats.gengamma})], down=1)


@pytest.mark.parametrize("shapes", [(2, -1.5), (0.4, -3), (0.5, 2)])
def test_the_maximum_is_found_on_either_side(shapes):
    law = stats.gengamma(*shapes, scale=100)
    lives, limit = law.rvs(400, random_state=1), law.ppf(0.8)
    data = {"path": range(400), "from": 0, "to": np.where(lives < limit, 1, np.nan), "start": 0}
    fitted = smp.fit(UNKNOWN, data | {"stop": np.minimum(lives, limit)})

    def loglik(a, c, scale):
        law = stats.gengamma(a, c, scale=scale)
        return law.logpdf(lives[lives < limit]).sum() + (lives >= limit).sum() * law.logsf(limit)

    assert_is_maximum(fitted, loglik)
    assert fitted.loglik >= loglik(*shapes, 100)
    assert fitted.graph()[0][1][0]["dist"].dist.name == "gengamma"


def test_the_lognormal_law_is_its_limit():
    logs = stats.norm.ppf((np.arange(200) + 0.5) / 200)
    with pytest.warns(smp.FitWarning, match="all but lognormal"):
        fitted = smp.fit(UNKNOWN, {"path": range(200), "from": 0, "to": 1, "start": 0, "stop": np.exp(logs)})
    law = stats.lognorm(logs.std())
    assert fitted.loglik == pytest.approx(law.logpdf(np.exp(logs)).sum())
    survival = fitted.estimate(lambda model: model.reliability(2))
    assert survival.value == pytest.approx(law.sf(2), rel=1e-5)
    assert survival.stderr < np.sqrt(law.sf(2) * law.cdf(2) / 200)  # that of the sample's own share


@pytest.mark.parametrize("q", [-0.0049, 0.0049, 0.09])
def test_prentices_form_near_the_lognormal_law(q):
    t, law = np.array([0.1, 0.9, 1, 8]), stats.loggamma(q**-2)
    logs = q * np.log(t) / 0.7 + np.log(q**-2)
    assert PRENTICE.sf(t, q, 0.7) == pytest.approx(law.sf(logs) if q > 0 else law.cdf(logs), rel=1e-9)
    assert PRENTICE.pdf(t, q, 0.7) == pytest.approx(law.pdf(logs) * abs(q) / 0.7 / t, rel=1e-9)
