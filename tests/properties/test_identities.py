"""The renewal identities on generated models, and no warning where the solver promises none."""

import pytest
from hypothesis import strategies as st

import smp
from smp.testing import IDENTITIES, check_identities, graphs, laws

EASY = ["smooth", "phase_type", "exponential"]
# The law of a time in a state takes seconds, and may warn, unless the laws are phase-type.
QUICK = [name for name in IDENTITIES if name != "occupation_moments"]
SOME = st.lists(st.sampled_from(QUICK), min_size=3, max_size=3, unique=True)
STARTS = st.sampled_from(["given", "aged", "equilibrium"])


def started(graph, start, **options):
    model = smp.Model(graph, **options)
    clocks = {data["clock"]: data["dist"] for *_, data in graph.out_edges(0, data=True) if "clock" in data}
    if start == "aged":
        ages = {name: smp.laws.as_delay(law).ppf(0.5) / 3 for name, law in clocks.items()}
        return model.starting_at(0, ages)
    if start == "equilibrium":
        try:
            return model.in_equilibrium()
        except smp.ModelError as error:
            assert "infinite mean" in str(error)
    return model


def holds_without_warning(graph, start, names, times):
    report = check_identities(started(graph, start), names, times=times)
    assert not {name: outcome.warnings for name, outcome in report.items() if outcome.warnings}


@pytest.mark.parametrize("spread", [4, 1e6])
def test_markov_chains(for_all, spread):
    for_all(
        20,
        holds_without_warning,
        graphs(kinds="markov", max_states=7, spread=spread),
        STARTS,
        SOME,
        st.none(),
    )


@pytest.mark.parametrize("kind", ["semi_markov", "one_clock", "overlapping"])
def test_phase_type_laws(for_all, kind):
    for_all(
        6, holds_without_warning, graphs(kinds=kind, laws=laws(kinds="phase_type")), STARTS, SOME, st.none()
    )


@pytest.mark.parametrize("delays", ["smooth", "fixed", "bounded", "shifted", "singular", "narrow", "heavy"])
def test_clocks_that_do_not_overlap(for_all, delays):
    models = graphs(
        kinds=["semi_markov", "one_clock"], max_states=3, spread=2, laws=laws(kinds=delays, spread=2)
    )
    for_all(3, holds_without_warning, models, STARTS, SOME, st.just([0.7183, 1.6416]))


def test_the_law_of_a_time_in_a_state(for_all):
    models = graphs(max_states=3, laws=laws(kinds=["exponential", "phase_type"]))
    for_all(4, holds_without_warning, models, STARTS, st.just("occupation_moments"), st.none())


def test_overlapping_clocks(for_all):
    def holds(graph, start, names):
        assert set(check_identities(started(graph, start, tol=1e-5), names)) == set(names)

    for_all(3, holds, graphs(kinds="overlapping", max_states=3, laws=laws(kinds=EASY)), STARTS, SOME)
