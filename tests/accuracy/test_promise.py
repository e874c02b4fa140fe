"""Never silently wrong: each hard case meets its tolerance, and warns only where a limit is documented."""

import runpy
from pathlib import Path

import pytest

KINDS = runpy.run_path(str(Path(__file__).with_name("kinds.py")))


@pytest.mark.parametrize("case", KINDS["CASES"], ids=lambda case: case.name)
def test_meets_the_tolerance_or_warns(case):
    found = KINDS["outcome"](case)
    assert found.excess <= (case.cap / 1e-8 if found.warned else 1)
    assert case.cap or not found.warned
