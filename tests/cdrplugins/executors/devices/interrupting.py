"""Ends a small run at each point where it talks to its provider or writes to its store, and makes the call again."""

import os
from itertools import count

import pytest
from qiskit import QuantumCircuit

from cdrframework import mitigate
from cdrplugins.generators import CliffordSwap
from tests.cdrplugins.executors.devices.scripted_service import Death


def assert_survives_every_interruption(connect, folder, monkeypatch, unrecoverable=()):
    """`connect(step)` gives an executor whose provider calls `step`, and a function that says what it has billed.

    After a death at a step in `unrecoverable`, one job may be paid for twice.
    """
    circuit = QuantumCircuit(2)
    circuit.ry(0.4, 0)
    circuit.ry(0.9, 1)
    circuit.cx(0, 1)
    steps, fatal, replace = [], None, os.replace

    def step(call):
        steps.append(call)
        if len(steps) == fatal:
            raise Death

    def replacing(source, target):
        step("write")
        replace(source, target)
        step("written")

    def run():
        few = {"generator": CliffordSwap(circuits=3), "simulator": "stim", "ansatz": "constant", "twirls": 0}
        return mitigate(circuit, "ZI", executor, shots=1200, seed=1, store=folder / str(fatal), **few)

    monkeypatch.setattr("cdrframework.store.files.os", type("os", (), vars(os) | {"replace": replacing}))
    for fatal in count(1):
        steps.clear()
        executor, billed = connect(step)
        try:
            run()
        except Death:
            last, result = steps[-1], run()
        else:
            break
        assert result.noisy == pytest.approx(0.573, abs=0.16), (fatal, last)
        assert 1150 < result.shots <= 1200, (fatal, last)
        assert billed() == result.shots or (last in unrecoverable and billed() < 2 * result.shots), (fatal, last)
    assert {"write", "submit", "reply"} <= set(steps)
