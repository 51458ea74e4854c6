import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cdrframework import CDRError, Demand, Needs, mitigate
from cdrframework.engine.choose.shot_floor import allocate_above
from cdrframework.engine.options import Options
from cdrframework.errors import TooFewShots
from tests.references import OBSERVABLE, Sampling, small_circuit


class Choosy(Sampling):
    def fewest_shots(self):
        return 100


@given(
    floor=st.integers(5, 600),
    shots=st.integers(20_000, 300_000),
    weights=st.lists(st.floats(0.01, 1), min_size=1, max_size=4),
    probes=st.integers(0, 2),
    demand=st.builds(
        Demand,
        twirls=st.sampled_from([0, 8, 64]),
        noise_scales=st.sampled_from([(1,), (1, 3)]),
        readout_share=st.sampled_from([0, 0.04]),
    ),
)
def test_a_budget_keeps_the_floor_and_the_bill_or_names_one_that_does(floor, shots, weights, probes, demand):
    def allocated(shots):
        needs = Needs(probes_per_circuit=probes)
        return allocate_above(floor, Options(shots=shots), shots, needs, demand, np.array(weights))

    try:
        budget = allocated(shots)
    except TooFewShots as refusal:
        budget = allocated(shots := round(shots * refusal.factor))
    assert np.min([budget.target_shots, budget.training_shots]) >= floor
    assert budget.readout_shots >= floor or not budget.readout_twirls
    assert 0.85 * shots < budget.shots + budget.probes * sum(budget.training_shots[0]) <= shots


def test_later_rounds_keep_the_floor():
    device = Choosy()
    mitigate(small_circuit(), "IIZ", device, ansatz="linear", twirls=0, precision=0.015, seed=1)
    assert len(device.batches) > 1
    assert min(request.shots for batch in device.batches for request in batch) >= 100


def test_shots_per_circuit_below_the_floor_are_refused():
    with pytest.raises(CDRError, match=r"200 shots per circuit are too few.*at least 400\."):
        mitigate(small_circuit(), OBSERVABLE, Choosy(), shots_per_circuit=200, twirls=4)
