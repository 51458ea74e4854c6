"""Advice about shots, tested by following it."""

import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cdrframework import CDRError, mitigate, mitigate_many
from tests.references import Sampling, chain, exact, small_circuit


class FirstShot(Exception):
    pass


class Choosy(Sampling):
    def __init__(self, floor):
        super().__init__()
        self.floor = floor

    def fewest_shots(self):
        return self.floor

    def run(self, order):
        raise FirstShot


def asked_for(call, shots):
    with pytest.raises(CDRError, match=f"^{shots} shots (per circuit )?are too few") as refusal:
        call(shots)
    return int(re.search(r"Give at least (\d+)", str(refusal.value))[1])


@settings(max_examples=10)
@given(
    count=st.integers(1, 3),
    has_a_reference=st.booleans(),
    validate=st.sampled_from([False, True, 0.05]),
    floor=st.sampled_from([1, 100]),
    ansatz=st.sampled_from([None, "twin", "linear"]),
    keyword=st.sampled_from(["shots", "shots", "shots_per_circuit"]),
)
def test_the_shots_that_a_refusal_asks_for_are_enough(count, has_a_reference, validate, floor, ansatz, keyword):
    def call(shots):
        circuits = [small_circuit(0.3 + 0.1 * number) for number in range(count)]
        references = [(small_circuit(0.2), exact(small_circuit(0.2), "ZZI"))] if has_a_reference else None
        options = {keyword: shots, "validate": validate, "ansatz": ansatz, "references": references, "twirls": 2}
        mitigate_many(circuits, ["ZZI"], Choosy(floor), seed=1, **options)

    enough = asked_for(call, 3)
    with pytest.raises(FirstShot):
        call(enough)
    asked_for(call, enough // 5)


def test_so_are_those_for_tuning_the_angles_of_rzz():
    class WithRzz(Choosy):
        def compile_with_rzz(self, circuit):
            return circuit

    def call(shots):
        mitigate_many([chain(1), chain(2)], ["IIZ"], WithRzz(1), shots=shots, native_rzz=True, seed=1)

    with pytest.raises(CDRError, match=r"Tuning the angles.*or give native_rzz=False"):
        call(40)
    with pytest.raises(FirstShot):
        call(asked_for(call, 40))


def test_the_cap_that_a_precision_asks_for_counts_the_checks(tmp_path):
    def call(shots):
        options = {"precision": 0.012, "validate": 0.5, "twirls": 2, "noise_scales": (1,), "top_up": True}
        return mitigate(small_circuit(), "IIZ", Sampling(), shots=shots, store=tmp_path, seed=1, **options)

    (needed, cap) = re.search(r"take about (\S+) shots, and shots=(\d+)", " ".join(call(4000).warnings)).groups()
    result = call(int(float(needed)))
    assert cap == "4000" and (result.interval[1] - result.value) / 1.96 < 1.1 * 0.012
