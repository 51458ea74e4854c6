"""A `PauliNoise` as the twin's prior, on a device whose rates are known."""

from functools import cache

import attrs
import numpy as np
import pytest
from qiskit.quantum_info import PauliList, Statevector

from cdrframework import Outline, PauliNoise, Template, learn_noise, mitigate
from cdrframework.noise.keys import LETTERS
from cdrplugins.ansatzes import Twin
from cdrplugins.executors import NoisyMPS
from tests.cdrplugins.ansatzes.twin.test_learning import OBSERVABLE, ising, training_set_of, untrained, with_experiment

CIRCUIT = ising(4)
EXACT = Statevector(CIRCUIT).expectation_value(OBSERVABLE).real


def device(first_pair=0.015, second_pair=0.015, readout=0.02, letters=LETTERS["pair"], shift=0):
    totals = {(shift, shift + 1): first_pair, (shift + 1, shift + 2): second_pair}
    rates = {("pair", pair, letter): total / len(letters) for pair, total in totals.items() for letter in letters}
    return PauliNoise(rates | {("readout", (shift + qubit,), "X"): readout for qubit in range(3)}, entangler="cx")


@cache
def measured(noise, shots=20_000, seed=2):
    return training_set_of(CIRCUIT, NoisyMPS(noise), shots=shots, seed=seed)


@cache
def saved(noise):
    return PauliNoise.from_dict(Twin().learn([measured(noise, 400_000, 1)]).to_dict())


def fitted(training, prior):
    fit = Twin().fit(with_experiment(training, prior=prior))
    error = training.coefficients @ fit.predict(training.target) - EXACT
    return error, fit.assess(training.coefficients).variance ** 0.5, " ".join(fit.warnings)


def test_the_saved_sums_are_those_of_the_true_rates_and_far_surer_than_single_rates():
    noise = saved(device())
    true, stds = np.array([device().rates.get(key, 0) for key in noise.rates]), np.array([*noise.stds.values()])
    assert 0.3 < np.mean((noise.sum_weights @ true - noise.sum_values) ** 2) < 2
    # Were the rates independent, the best known sum would be this uncertain, and not by 1.
    assert np.linalg.norm(noise.sum_weights * stds, 2) > 6.5
    assert noise.entangler == "cx"


def test_letters_are_published_on_the_right_qubits():
    rates = {key: rate for key, rate in saved(device(letters=("IX",))).rates.items() if key[0] == "pair"}
    assert sum(rates[key] for key in rates if key[2] == "IX") > 0.5 * sum(rates.values())


@pytest.mark.parametrize("prior", [saved, lambda noise: noise], ids=["learnt", "given"])
def test_a_prior_that_fits_shortens_the_interval(prior):
    error, std, warnings = fitted(measured(device()), prior(device()))
    assert abs(error) < 3 * std
    assert std < fitted(measured(device()), None)[1]
    assert not warnings


@pytest.mark.parametrize(
    ("now", "place"),
    [
        (device(0.04, 0.04), "the gates"),
        (device(second_pair=0.075), "the gates of qubits 1 and 2"),
        (device(readout=0.07), "the readout"),
        (device(letters=("IZ", "ZI")), ""),
    ],
    ids=["all gates", "one pair", "readout", "letters"],
)
def test_it_is_overruled_where_the_device_has_changed(now, place):
    error, std, warnings = fitted(measured(now), saved(device()))
    assert f"It differs in {place}" in warnings
    assert abs(error) < 3 * std
    assert abs(fitted(untrained(measured(now)), saved(device()))[0]) > 2 * std


def test_without_training_it_still_corrects_also_where_one_place_is_far_from_usual():
    noise = device(second_pair=0.08, readout=0.08)
    training = untrained(measured(noise))
    error, std, warnings = fitted(training, saved(noise))
    assert abs(error) < 2 * std < abs(training.coefficients @ training.target[0] - EXACT) / 2
    assert std > fitted(measured(noise), saved(noise))[1]
    assert not warnings


def test_places_that_it_lacks_are_learnt_as_usual():
    training = measured(device(first_pair=0.06))
    error, std, warnings = fitted(training, device(shift=1))
    assert abs(error) < 3 * std
    assert not warnings
    assert fitted(training, device(shift=10))[:2] == pytest.approx(fitted(training, None)[:2], abs=std / 10)


def test_rates_of_another_gate_are_not_used_in_silence():
    prior = PauliNoise(device(0.1, 0.1).rates, entangler="ecr")
    error, std, warnings = fitted(measured(device()), prior)
    assert "It differs in the kind of its entangling gates." in warnings
    assert abs(error) < 3 * std


def test_a_cz_has_the_same_rates_with_its_qubits_in_either_order():
    noise = PauliNoise(device(letters=("IX", "YZ")).rates, entangler="cz")
    training, learnt = untrained(measured(noise)), saved(noise)
    for prior in (noise, learnt):
        content = prior.to_dict()
        swapped = [[kind, qubits[::-1], letters[::-1], *sizes] for kind, qubits, letters, *sizes in content["rates"]]
        error, std, _ = fitted(training, prior)
        assert abs(error) < 3 * std
        assert fitted(training, PauliNoise.from_dict(content | {"rates": swapped}))[:2] == pytest.approx((error, std))


def test_what_is_learnt_with_a_prior_keeps_what_that_knew():
    def information(prior):
        noise = Twin().learn([with_experiment(measured(device()), prior=prior)])
        return np.square(noise.sum_weights @ [device().rates.get(key, 0) for key in noise.rates]).sum()

    assert information(saved(device())) > 1.1 * information(None)


def test_a_run_with_saved_noise_needs_fewer_training_circuits_and_no_larger_bill(tmp_path):
    """The bill only just pays for the levels that are asked for."""
    executor, options = NoisyMPS(device(0.004, 0.004)), {"shots": 20_000, "seed": 3, "noise_scales": (1, 3)}
    learn_noise(mitigate(CIRCUIT, OBSERVABLE, executor, shots=400_000, seed=1).data).save(tmp_path / "noise.json")
    plain = mitigate(CIRCUIT, OBSERVABLE, executor, **options)
    helped = mitigate(CIRCUIT, OBSERVABLE, executor, noise=PauliNoise.load(tmp_path / "noise.json"), **options)
    assert len(helped.training.angles) < len(plain.training.angles)
    assert helped.diagnostics["target_shots"] > plain.diagnostics["target_shots"]
    assert abs(helped.value - EXACT) < helped.error_bar < plain.error_bar


def test_shots_move_to_the_target_only_where_the_prior_is_for_this_circuit():
    outline = Outline(
        template=Template.from_circuit(CIRCUIT),
        paulis=PauliList(OBSERVABLE.paulis),
        coefficients=OBSERVABLE.coeffs.real,
        settings=1,
        shots=5000,
        takes_sweeps=True,
        classical_seconds=1,
        qubits=(10, 11, 12),
    )

    def share(prior):
        return Twin().needs(attrs.evolve(outline, prior=prior)).target_share

    fitting = device(shift=10)
    assert share(None) + 0.05 < share(fitting) <= 0.85
    assert share(device()) == share(PauliNoise(fitting.rates, entangler="cz")) == share(None)
    assert share(PauliNoise(fitting.rates, dict.fromkeys(fitting.rates, 0.02))) < share(None) + 0.01
