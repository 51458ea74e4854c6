"""The extension point that measures noisy values."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Mapping, Sequence
from concurrent.futures import Executor
from typing import TYPE_CHECKING, Any, ClassVar, TypeVar

import attrs
import numpy as np
from qiskit import ClassicalRegister, QuantumCircuit

from cdrframework.arrays import FloatArray
from cdrframework.circuits.lowering import Gate, build_circuit, lower
from cdrframework.circuits.template import Template
from cdrframework.errors import CDRError
from cdrframework.measuring.measurement import Measurement, side_by_side
from cdrframework.measuring.setting import Setting
from cdrframework.store.fingerprint import describe

_MANY_GATES, _MANY_QUBITS = 3000, 8


@attrs.frozen(eq=False, kw_only=True)
class Request:
    """One circuit, to be measured in one setting.

    Attributes:
        key: A name that is unique in its run, and the same when the run resumes.
        template: The compiled circuit.
        angles: The row for its slots.
        setting: What to measure.
        shots: How often.
        seed: Where `rng` starts.
        copies: Where the circuit is several copies side by side, each of them on its qubits. Only an executor
            with `place_copies` meets those.
    """

    key: str
    template: Template
    angles: FloatArray
    setting: Setting
    shots: int
    seed: int
    copies: "tuple[Request, ...]" = attrs.field(default=(), repr=False)

    def circuit(self) -> QuantumCircuit:
        """The bound circuit, without measurements. Do not transpile it: gates would vanish."""
        return self.template.bind(self.angles)

    def measured_circuit(self, *, bound: bool = True) -> QuantumCircuit:
        """The circuit with its basis change and measurements, into a register named `outcome`.

        Unless `bound`, the slots hold the parameters of `Template.parametrised`.
        """
        whole = attrs.evolve(self.template, gates=self.template.gates + self.setting.basis_change)
        circuit = whole.bind(self.angles) if bound else whole.parametrised()
        circuit.add_register(ClassicalRegister(len(self.setting.qubits), "outcome"))
        circuit.measure(self.setting.qubits, circuit.clbits)
        return circuit

    def rng(self) -> np.random.Generator:
        """This request's own random numbers, for a simulated executor."""
        return np.random.default_rng(self.seed)


@attrs.frozen(eq=False, kw_only=True)
class Order:
    """A batch of requests, and the means to keep what is paid for.

    Attributes:
        requests: What is still to be measured. Run them in this order, as nearly as you can: it is what keeps a
            drift of the device from telling the target and its training circuits apart.
        deliver: Takes measurements by request key, and stores them at once. Call it as early as you can,
            from the thread that called `run`.
        notes: What was passed to `note` in this run, also before an interruption.
        note: Takes a name and JSON data, such as a job's id, and stores them at once. Where the data are a dict
            with a `job_id`, the provenance lists that.
        pool: The user's workers. A simulation may use them; a device's jobs stay with the caller.
        must_wait: False where the same order will be placed again. An executor that can find its jobs from its
            notes may then return as soon as they are submitted.
        following: Gives requests like those of the main order, where that still has to follow from this one's data.
            They are not to be run, but a device can check its limits on them before anything is paid for.
    """

    requests: Sequence[Request]
    deliver: Callable[[Mapping[str, Measurement]], None]
    notes: Mapping[str, Any]
    note: Callable[[str, Any], None]
    pool: Executor | None = None
    must_wait: bool = True
    following: Callable[[], Sequence[Request]] = tuple

    def copy_by_copy(self) -> "Order":
        """For a simulation without crosstalk: the same order, with each of a request's `copies` by itself."""
        whole_of = {copy.key: request for request in self.requests for copy in request.copies}
        if not whole_of:
            return self
        waiting: dict[str, Measurement] = {}

        def deliver(measurements: Mapping[str, Measurement]) -> None:
            waiting.update(measurements)
            ready = {key: waiting.pop(key) for key in measurements if key not in whole_of}
            for request in dict.fromkeys(whole_of[key] for key in measurements if key in whole_of):
                if all(copy.key in waiting for copy in request.copies):
                    parts = {copy.setting: waiting.pop(copy.key) for copy in request.copies}
                    ready[request.key] = side_by_side(parts)
            if ready:
                self.deliver(ready)

        requests = [copy for request in self.requests for copy in request.copies or (request,)]
        return attrs.evolve(self, requests=requests, deliver=deliver)


# `measure` is abstract, but a type checker cannot see that overriding `run` supplies it.
if TYPE_CHECKING:
    Method = TypeVar("Method")

    def _unless_run_is_overridden(method: Method) -> Method: ...
else:
    _unless_run_is_overridden = abstractmethod


class NoisyExecutor(ABC):  # noqa: B024
    """Runs circuits on a device, or on a model of one. Override `measure`, or `run`, or both.

    Attributes:
        takes_sweeps: Whether more rows of angles cost little beyond their shots. If not, there are fewer
            twirls and training circuits by default.
        answers_at_once: Whether `run` delivers each batch before it pays for the next. `Order.deliver` may then raise,
            to stop a run whose answers are miswired. An executor that has only `measure` does so anyway.
    """

    takes_sweeps: ClassVar[bool] = False
    answers_at_once: ClassVar[bool] = False

    def __init_subclass__(cls, **keywords: Any) -> None:
        super().__init_subclass__(**keywords)
        if cls.run is not NoisyExecutor.run and cls.measure is NoisyExecutor.measure:
            cls.measure = _measure_by_run  # type: ignore[method-assign]

    @_unless_run_is_overridden
    def measure(self, request: Request, rng: np.random.Generator) -> Measurement:
        """Runs one request. A simulation draws its shots from `rng`. Where only `run` is overridden, it calls that."""
        raise NotImplementedError

    def run(self, order: Order) -> None:
        """Runs a batch. Override it to send many requests at once."""
        if type(self).measure is _measure_by_run:
            raise CDRError(f"{type(self).__name__}.run calls the default run, which needs measure. Override that too.")
        for request in order.requests:
            order.deliver({request.key: self.measure(request, request.rng())})

    def on_qubits(self, names: Sequence[Hashable]) -> "NoisyExecutor":
        """The executor for a circuit whose wires have these `Task.qubit_names`. By default names do not matter."""
        return self

    def with_layout(self, layout: Sequence[int]) -> "NoisyExecutor":
        """An executor whose `compile` starts a circuit's qubits on these of the device. Nothing else is asked of it.

        It keeps the circuits of one call on the qubits that the first was given. By default layouts are not chosen.
        """
        return self

    def compile(self, circuit: QuantumCircuit) -> QuantumCircuit:
        """The circuit as it will run, by default in rz, sx, x and cx on the same wires.

        It is called once, with standard gates and no measurements, and perhaps with free parameters.
        If the answer has a new `layout`, observables follow it.
        """
        return build_circuit(circuit.num_qubits, *lower(circuit, for_device=False))

    def compile_with_rzz(self, circuit: QuantumCircuit) -> QuantumCircuit | None:
        """As `compile`, but keeping the circuit's rzz gates; or None where the device has no such gate of its own.

        Templates may then have slots named rzz, and every request has angles from 0 to pi/2 in them. A subclass that
        overrides `compile`, `run` or `measure` has to override this too, or it gets none.
        """
        return None

    def place_copies(
        self, template: Template, qubits: Sequence[int], count: int | None
    ) -> Mapping[tuple[int, ...], float]:
        """Where more copies of a circuit can run beside it: for each, a qubit in place of each of its `qubits`.

        The template's gates must exist there, in the same direction. With each comes its expected worth in shots of
        the first copy: 1 on qubits that are as good. `count` is the caller's `copies`, the first included. Without
        one, offer copies only where a shot costs no more with them. A subclass that overrides `compile`, `run` or
        `measure` has to override this too, or it gets none.
        """
        return {}

    def check(self, template: Template) -> None:
        """Raises `CDRError` if the template cannot be run. It is called before any shot is spent."""
        return None

    def fewest_shots(self) -> int:
        """The least that the device takes for one circuit. A budget gives no request fewer."""
        return 1

    def repeats_rows(self) -> bool:
        """Whether a job's rows have equal shots, and a larger request is sent as several. A budget keeps those few."""
        return False

    def most_twirls(self, template: Template) -> int:
        """The most that are worth their rows, though an ansatz may need a handful in any case.

        The default suits a simulation, or a device that charges for each circuit.
        """
        return 256 if len(template.gates) < _MANY_GATES and template.num_qubits <= _MANY_QUBITS else 64

    def jobs_for(self, requests: Sequence[Request]) -> Sequence[Sequence[int]] | None:
        """For a plan: the jobs that `run` would send, each as the shots of its circuits; or None if not known.

        By default each request is a job, unless `run` is overridden.
        """
        return [[request.shots] for request in requests] if type(self).run is NoisyExecutor.run else None

    def qpu_seconds(self, requests: Sequence[Request]) -> float:
        """Estimated device time for one batch: 2 s and 0.35 ms a shot, as on IBM's devices, by default."""
        return 2.0 + 0.35e-3 * sum(request.shots for request in requests)

    def reported_error(self, gate: Gate) -> float | None:
        """The device's own figure for the error of a template's gate, or of one named "measure"; or None.

        The twin starts from these figures, and learns how far they can be trusted.
        """
        return None

    def describe_device(self) -> Mapping[str, Any]:
        """What a result's provenance and report say of the device. It is asked before a batch is sent.

        Give any of `name`, `calibrated` (a time in ISO 8601), `is_simulated` and `is_decoupled`. They are meant to be
        published, and are no part of a run's name.
        """
        return {}

    def stand_in(self, template: Template) -> "NoisyExecutor | None":
        """A quick simulation of this executor that runs its compiled circuits, for a plan's forecast; or None."""
        return None

    def is_in_batch(self) -> bool:
        """Whether jobs would now go into a batch or session that the caller may close.

        `CDREstimator.run` then returns only once they are submitted.
        """
        return False

    def fingerprint(self) -> Any:
        """JSON data that differ whenever this executor would give different data. Only a hash is stored.

        By default the class and its fields. Unless it is frozen, integers and flags are left out, since they
        may be counters.
        """
        return describe(self, with_counters=False)


def takes_rzz(executor: NoisyExecutor) -> bool:
    return _was_written_for(executor, "compile_with_rzz")


def takes_copies(executor: NoisyExecutor) -> bool:
    return _was_written_for(executor, "place_copies")


def _was_written_for(executor: NoisyExecutor, method: str) -> bool:
    """Code that was written without a feature in mind must not inherit it."""
    kind = next(kind for kind in type(executor).__mro__ if vars(kind).keys() & {method, "compile", "run", "measure"})
    return method in vars(kind) and kind is not NoisyExecutor


def _measure_by_run(self: NoisyExecutor, request: Request, rng: np.random.Generator) -> Measurement:
    answers: dict[str, Measurement] = {}
    notes: dict[str, Any] = {}
    seeded = attrs.evolve(request, seed=int(rng.integers(2**63)))
    self.run(Order(requests=[seeded], deliver=answers.update, notes=notes, note=notes.__setitem__))
    if request.key not in answers:
        raise CDRError(f"{type(self).__name__}.run returned without delivering its request. Deliver every one.")
    return answers[request.key]
