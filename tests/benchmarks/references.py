"""What a reference gains on the judge's circuits that scramble, and whether the result still follows the device.

    python -m tests.benchmarks.references --max-paulis 4 --first 300000 --count 35

An echo finds its own. Any other circuit gets one in which the angles of each kind of gate are about a fifth off.
"""

import argparse
from types import SimpleNamespace

import numpy as np
from qiskit.quantum_info import Statevector
from scipy import stats

from cdrframework import Measurement, mitigate
from cdrframework.circuits.flattening import at_angles
from cdrplugins.ansatzes import Twin
from tests.benchmarks.judge.problems import draw_problem
from tests.benchmarks.judge.twirled_device import TwirledDevice


def turns_by(angle, request):
    return np.isclose(np.abs(np.sin(request.angles)), abs(np.sin(angle)), rtol=0, atol=1e-9).any()


class WeakenedDevice(TwirledDevice):
    """In circuits that turn by `angle`, a `share` of the shots are random bits. It keeps its orders."""

    compile_with_rzz = TwirledDevice.compile_with_rzz

    def __init__(self, noise, trajectories, share, angle):
        super().__init__(noise, trajectories)
        self.orders, self.share, self.angle = [], share, angle

    def run(self, order):
        self.orders.append(order.requests)
        chosen = {one.key for one in order.requests if turns_by(self.angle, one)}

        def deliver(measurements):
            order.deliver({key: self._weaker(one) if key in chosen else one for key, one in measurements.items()})

        super().run(SimpleNamespace(requests=order.requests, deliver=deliver))

    def _weaker(self, measurement):
        bits = np.unpackbits(measurement.packed_bits, axis=1, count=measurement.shots).T
        rng = np.random.default_rng(bits.sum())
        return Measurement.from_bits(bits ^ (rng.random((len(bits), 1)) < self.share) & (rng.random(bits.shape) < 0.5))


def nearby(circuit, observable, rng):
    other, factors = circuit.copy(), {}
    for place, gate in enumerate(circuit.data):
        if gate.params:
            factor = factors.setdefault(gate.name.replace("ryy", "rxx"), rng.lognormal(0, 0.2))
            other.data[place] = at_angles(gate, [factor * gate.params[0]])
    return other, Statevector(other).expectation_value(observable).real


def compared(seed, options):
    """The error, half-width and ratio of a weakened run: alone, and with a reference."""
    problem = draw_problem(seed, f"scrambling-{options.qubits}")
    circuit, observable, device = problem.circuit, problem.observable, problem.executor.device
    is_echo = problem.strata["family"] == ["echo"]
    angle = next(gate.params[0] for gate in circuit.data if gate.params and (gate.name == "ry" or not is_echo))
    figures, twin = [], Twin(max_paulis=options.max_paulis)
    for references in [], None if is_echo else [nearby(circuit, observable, np.random.default_rng(seed))]:
        devices = (WeakenedDevice(device.noise, device.trajectories, share, angle) for share in (0, 0.1))
        result, weak = (
            mitigate(
                circuit,
                observable,
                one,
                ansatz=twin,
                shots=problem.shots,
                seed=seed,
                references=references,
                shorten=False,
            )
            for one in devices
        )
        figures.append([result.value - problem.exact, result.interval[1] - result.value, weak.value / result.value])
    print(seed, problem.strata["family"][0], np.round(figures, 4).tolist(), flush=True)
    return is_echo, figures


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--qubits", type=int, default=12)
    parser.add_argument("--max-paulis", type=int)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--count", type=int, default=35)
    options = parser.parse_args()
    runs = [compared(seed, options) for seed in range(options.first, options.first + options.count)]
    print("| circuits | reference | runs | mean error | geometric mean | worst | half-width | covered | weakened |")
    for name, of_echoes in ("echoes", True), ("others", False):
        figures = np.abs([own for is_echo, own in runs if is_echo == of_echoes]).transpose(1, 2, 0)
        for kind, (errors, widths, ratios) in zip(("no", "yes"), figures, strict=True):
            sizes = " | ".join(
                f"{one:.4f}" for one in (errors.mean(), stats.gmean(errors), errors.max(), widths.mean())
            )
            weakened = f"{ratios.mean():.3f} ({ratios.min():.3f} to {ratios.max():.3f})"
            print(f"| {name} | {kind} | {len(errors)} | {sizes} | {(errors <= widths).sum()} | {weakened} |")


if __name__ == "__main__":
    main()
