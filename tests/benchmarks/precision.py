"""How often a precision is met and at what cost, and how near forecasts come, on the yardstick's circuits.

python -m tests.benchmarks.precision [precision | forecast]
"""

import sys

import numpy as np

from cdrframework import Mitigator, mitigate
from tests.benchmarks.cases import case_of, device_for
from tests.benchmarks.floor import floor_for_one_shot
from tests.benchmarks.molecules import molecule

SMALL = ("ansatz 6 4", "trotter-xxz 6 2", "qft 5", "file qft_n4", "file vqe_n4", "qaoa 6 10")
WIDE = ("kicked heavy-hex 7 5", "disordered-xy line 60 12")
SEED, RUNS = 100, 10


def cases(names, noises):
    for name in names:
        for noise in ["mixed"] if name in WIDE else noises:
            yield f"{name}, {noise}", case_of(name, SEED), device_for(name, noise, SEED)
    for name in ("h2", "lih"):
        yield name, molecule(name), device_for("qft 5", "incoherent", SEED)


def precision():
    """Each case asks for what an estimator that knows the damping reaches with 1e5 shots."""
    print("| | met | within it | covered | rms error / precision | shots / oracle's | rounds |\n|" + " --- |" * 7)
    for name, case, device in cases(SMALL, ["device"]):
        asked = floor_for_one_shot(case, device) * np.sqrt(np.pi / 2 / 1e5)
        results = [
            mitigate(case.circuit, case.observable, device, precision=asked, seed=seed, shorten=False, copies=1)
            for seed in range(RUNS)
        ]
        errors, widths = np.abs([[one.value - case.exact, one.interval[1] - one.value] for one in results]).T / asked
        print(
            f"| {name} | {(widths <= 1.96).sum()} | {(errors <= 1).sum()} | {(errors <= widths).sum()} | "
            f"{np.sqrt(np.mean(errors**2)):.2f} | {np.mean([one.shots for one in results]) / 1e5:.1f} | "
            f"{max(one.diagnostics['rounds'] for one in results)} |",
            flush=True,
        )


def forecast():
    """The forecast over the truth: the root mean square error of ten runs of 1e5 shots, and their mean raw error."""
    print("| | error | raw error |\n|" + " --- |" * 3)
    for name, case, device in cases(SMALL + WIDE, ["incoherent", "device"]):
        expected = Mitigator(device, shorten=False, copies=1).plan(case.circuit, case.observable).forecast
        results = [
            mitigate(case.circuit, case.observable, device, seed=seed, shorten=False, copies=1) for seed in range(RUNS)
        ]
        errors, raw = np.array([[one.value, one.noisy] for one in results]).T - case.exact
        ratios = expected.error / np.sqrt(np.mean(errors**2)), expected.raw_error / np.abs(raw).mean()
        print(f"| {name} | {ratios[0]:.2f} | {ratios[1]:.2f} |", flush=True)


if __name__ == "__main__":
    for part in sys.argv[1:] or ["precision", "forecast"]:
        {"precision": precision, "forecast": forecast}[part]()
