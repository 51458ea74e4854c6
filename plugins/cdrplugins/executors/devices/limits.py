"""What one job may hold, and how much of that a row takes."""

import math
from collections import Counter
from collections.abc import Callable, Hashable
from typing import NamedTuple, TypeVar

import attrs

from cdrframework import Request, Template
from cdrplugins.executors.devices.device import all_gates

Answer = TypeVar("Answer")

ROUNDS = 8
_GATES_OF_ALL_TWIRLS = 3_000_000
# IBM's count of control instructions for each gate.
_INSTRUCTIONS = {"rz": 1, "delay": 1, "id": 1, "sx": 2, "x": 2, "cx": 5, "cz": 5, "ecr": 5, "rzz": 5, "measure": 10}
_INSTRUCTIONS_TO_INITIALISE = 50
# Upper bounds on what the runtime sends, with its base64, unless it twirls.
_BYTES_FOR_AN_ANGLE, _BYTES_FOR_A_GATE, _BYTES_FOR_A_CIRCUIT = 11, 100, 4000


class Size(NamedTuple):
    """Of one row. `seconds` are for one shot, `instructions` on the busiest qubit, and `gates` the device's own."""

    seconds: float = 0.0
    instructions: int = 0
    entanglers: int = 0
    row_bytes: int = 0
    circuit_bytes: int = 0
    gates: int = 0

    @staticmethod
    def of(request: Request, seconds: float) -> "Size":
        gates = all_gates(request)
        instructions: Counter[int] = Counter()
        for gate in gates:
            for qubit in gate.qubits:
                instructions[qubit] += _INSTRUCTIONS.get(gate.name, 0)
        return Size(
            seconds,
            max(instructions.values()) + _INSTRUCTIONS_TO_INITIALISE,
            sum(gate.is_entangling for gate in gates),
            _BYTES_FOR_AN_ANGLE * len(request.angles),
            _BYTES_FOR_A_CIRCUIT + _BYTES_FOR_A_GATE * len(gates),
        )


@attrs.frozen(kw_only=True)
class Limits:
    """`shots`, `fewest_shots` and `row_gates` are for one row, and the others are for one job.

    `rounds` is how often a job may go through its parametrised circuits; None where rows are bound one by one.
    Where the provider `bills_rows`, two rows cost more than one with the shots of both.
    """

    executions: int
    shots: float = math.inf
    fewest_shots: int = 1
    rows: float = math.inf
    seconds: float = math.inf
    instructions: float = math.inf
    entanglers: float = math.inf
    gates: float = math.inf
    row_gates: float = math.inf
    bytes: float = math.inf
    rounds: int | None = None
    bills_rows: bool = False
    size_of: Callable[[Request], Size] = lambda request: Size()


def circuit_of(request: Request) -> Hashable:
    """Equal for requests that are rows of one parametrised circuit."""
    return request.template.digest, request.setting.qubits, request.setting.bases


def once_for_each_circuit(work: Callable[[Request], Answer]) -> Callable[[Request], Answer]:
    """For work that does not depend on the angles."""
    answers: dict[Hashable, Answer] = {}

    def remembering(request: Request) -> Answer:
        if (circuit := circuit_of(request)) not in answers:
            answers[circuit] = work(request)
        return answers[circuit]

    return remembering


def twirls_of_a_sweep(template: Template) -> int:
    """Where only shots cost. Every row is still built and sent whole, so long ones are kept fewer."""
    return min(max(_GATES_OF_ALL_TWIRLS // (len(template.gates) + 1), 64), 1024)
