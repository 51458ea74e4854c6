"""Faults of an executor, as edits of its bits (shots, measured qubits), and an executor that has them."""

import attrs
import numpy as np

from cdrframework import Measurement, NoisyExecutor
from cdrframework.measuring.measurement import bits_of


def edited(measurement, edit):
    return Measurement.from_bits(edit(bits_of(measurement).T.astype(bool)))


def as_means(measurement, setting):
    return Measurement.from_means(measurement.term_means(setting), measurement.shots)


def inverting(bits):
    return lambda outcomes: outcomes ^ np.isin(np.arange(outcomes.shape[1]), bits)


def reordering(order):
    """Bit j gets the outcome of qubit order[j]."""
    return lambda outcomes: outcomes[:, order]


def misreading(up, down, rng):
    """With these chances for a 0 and for a 1: numbers, or arrays by bit."""
    return lambda outcomes: outcomes ^ (rng.random(outcomes.shape) < np.where(outcomes, down, up))


class Miswired(NoisyExecutor):
    """A device that counts its shots. It may `edit` the bits, `ignore_angles`, or give only means."""

    takes_sweeps = True

    def __init__(self, device, edit=None, *, ignores_angles=False, gives_means=False):
        self.device, self.edit, self.ignores_angles, self.gives_means = device, edit, ignores_angles, gives_means
        self.spent = 0

    def fingerprint(self):
        return "one device"

    def measure(self, request, rng):
        self.spent += request.shots
        if self.ignores_angles:
            request = attrs.evolve(request, angles=request.template.angles)
        measurement = self.device.measure(request, rng)
        measurement = edited(measurement, self.edit) if self.edit else measurement
        return as_means(measurement, request.setting) if self.gives_means else measurement
