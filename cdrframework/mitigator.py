"""The entry points."""

from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from os import PathLike
from typing import Any, TypeAlias, TypeVar

import attrs
from numpy.typing import ArrayLike
from qiskit import QuantumCircuit
from qiskit.providers import BackendV2
from qiskit.quantum_info import PauliList

from cdrframework.engine.driver import Driver
from cdrframework.engine.options import DEFAULT_CLASSICAL_SECONDS, Options
from cdrframework.engine.plugins import Plugins
from cdrframework.engine.point import executor_on, hermitian_tasks, points_of
from cdrframework.engine.prepare.references import references_of
from cdrframework.engine.progress import Progress
from cdrframework.engine.tabulating import Grid, are_circuits, are_observables, settled
from cdrframework.errors import CDRError
from cdrframework.extension import registry
from cdrframework.extension.ansatz import Ansatz
from cdrframework.extension.executor import NoisyExecutor
from cdrframework.extension.generator import TrainingSetGenerator
from cdrframework.extension.problem import ProblemSpec, Task
from cdrframework.extension.simulator import ClassicalSimulator
from cdrframework.measuring.observables import ObservableLike
from cdrframework.noise.pauli_noise import PauliNoise
from cdrframework.results.plan import Plan
from cdrframework.results.result import Result
from cdrframework.results.solution import Solution
from cdrframework.results.table import Table

ExecutorLike: TypeAlias = NoisyExecutor | str | BackendV2 | Callable[[QuantumCircuit, PauliList, int], ArrayLike]
References: TypeAlias = Sequence[
    tuple[QuantumCircuit, complex | Sequence[complex]] | tuple[QuantumCircuit, ObservableLike, complex]
]
One = TypeVar("One")
Several: TypeAlias = Sequence[One] | Mapping[Any, One] | One


class Mitigator:
    """Clifford Data Regression on one executor. Plugins are given as instances or by registered name.

    Args:
        executor: A `NoisyExecutor`, a name, a Qiskit backend, a Cirq sampler, a PennyLane device, or a function
            `f(circuit, paulis, shots)` that returns the mean of each Pauli.
        generator: Chooses the training circuits; by default the ansatz's own, or else `steered-swap`.
        simulator: Finds their exact values; by default the cheapest that is accurate.
        ansatz: Learns the map; `twin` by default, or `calibration` with a generator, `shots_per_circuit` or no twirls.
        noise: What is known of the device beforehand, such as from `learn_noise`. It saves training shots where it
            still fits, and is overruled, with a warning, where the device has changed.
        shots: The whole bill for one circuit and observable, or for one table, never exceeded; 100000 by default.
        precision: Measure in a few rounds until one standard deviation is this small. `shots` is then the cap, 1e7
            by default. The result warns where bias or the cap is in the way.
        top_up: Count what the largest finished run of the same call, but for its bill, has in the store.
        shots_per_circuit: In place of `shots`: for each circuit and setting, as the paper counts.
        noise_scales: Noise levels made by folding gates, such as (1, 3); (1,) for no folding. By default
            chosen from `shots`.
        twirls: How many Pauli twirls share the target's shots; 0 for none. By default chosen from `shots`
            and the executor.
        native_rzz: Whether each rotation of two qubits runs as one gate of a free angle, on a device that has it. By
            default it does where the twin expects a smaller error from it.
        validate: Also run the method blind on circuits with known values, for `Result.validation`. They take a sixth
            of the bill, or the share that is given. A check that fails warns, and widens the interval.
        shorten: Merge the gates on each pair of qubits, and leave out those that cannot change the observables.
            False leaves the circuit as it is written.
        copies: How many copies of the circuit run side by side on the chip, in the same shots; 1 for none. By default
            as many as gain, where the device charges by the shot or the second and chooses the layout.
        classical_seconds: The estimated simulation time that one training set or the twin may take. It limits
            the twin's Paulis, and the rotations kept unless the generator fixes their number.
        seed: Makes the result repeatable, on any number of workers.
        store: A folder that keeps everything paid for. The same call again resumes.
        pool: Workers for training sets, simulations and the twin. A device's jobs never leave the caller.
        progress: True for bars on standard error, or a function of (stage, done, total). Any thread may call it.
    """

    def __init__(
        self,
        executor: ExecutorLike,
        *,
        generator: TrainingSetGenerator | str | None = None,
        simulator: ClassicalSimulator | str | None = None,
        ansatz: Ansatz | str | None = None,
        noise: PauliNoise | None = None,
        shots: int | None = None,
        precision: float | None = None,
        top_up: bool = False,
        shots_per_circuit: int | None = None,
        noise_scales: Sequence[float] | None = None,
        twirls: int | None = None,
        native_rzz: bool | None = None,
        validate: bool | float = False,
        shorten: bool = True,
        copies: int | None = None,
        classical_seconds: float = DEFAULT_CLASSICAL_SECONDS,
        seed: int | None = None,
        store: str | PathLike[str] | None = None,
        pool: Executor | None = None,
        progress: bool | Progress = False,
    ) -> None:
        options = Options(
            shots=shots,
            precision=precision,
            top_up=top_up,
            shots_per_circuit=shots_per_circuit,
            noise_scales=noise_scales,
            twirls=twirls,
            native_rzz=native_rzz,
            validate=validate,
            shorten=shorten,
            copies=copies,
            classical_seconds=classical_seconds,
            seed=seed,
        )
        self._driver = Driver(
            plugins=Plugins.of(executor=executor, generator=generator, simulator=simulator, ansatz=ansatz, noise=noise),
            options=options,
            store=store,
            pool=pool,
            progress=progress,
        )

    def mitigate(
        self, circuit: QuantumCircuit, observable: ObservableLike, *, references: References | None = None
    ) -> Result:
        """The observable's value after the circuit, without the noise. Final measurements are ignored.

        The circuit may also be OpenQASM text, or Cirq's, PennyLane's or pytket's with an observable of that package.
        `references` are the same gates at other angles, each as (circuit, exact value) or (circuit, observable, exact
        value). They share the bill, and correct or check the result. By default an echo that simulation cannot follow
        gets one, without its kick. An observable with complex coefficients gives a `ComplexResult`.
        """
        task, *imaginary = hermitian_tasks(Task(circuit, observable))
        if imaginary:
            return self.mitigate_many([circuit], [observable], references=references).results[0][0]
        (point,) = points_of([task], self._driver.options)
        return self._driver_for(task).mitigate_one(point, references_of(references, [point], [observable]))

    def mitigate_many(
        self,
        circuits: Several[QuantumCircuit],
        observables: Several[ObservableLike],
        *,
        references: References | None = None,
    ) -> Table:
        """Every observable after every circuit, on one bill. Each is a list, or a mapping from names.

        The circuits keep one layout, take turns on the device, and learn its noise together. A `precision` is asked
        of every value. Each of the `references` serves the circuits with its gates, and has a list of exact values in
        the observables' order, or else an observable of its own.
        """
        grid = Grid.of(circuits, observables)
        return self._driver_for(*grid.tasks).tabulate(grid, references)

    def solve(self, problem: ProblemSpec | str) -> Solution:
        """Mitigates every task of a problem, in one batch, and combines the values."""
        return self._driver.solve(registry.installed().resolve("problem", problem))

    def plan(
        self,
        circuit: Several[QuantumCircuit] | ProblemSpec | str,
        observable: Several[ObservableLike] | None = None,
        *,
        references: References | None = None,
    ) -> Plan:
        """What `mitigate` would spend, or `mitigate_many` if given several, or `solve`. It runs nothing on the device.

        Where the executor has a calibration, the plan has a `Forecast`, from a rehearsal of the run.
        """
        observable = settled(observable)
        is_problem = observable is None and isinstance(circuit, ProblemSpec | str)
        is_grid = are_circuits(circuit) or (are_observables(observable) and not registry.installed().converts(circuit))
        if references is not None and is_problem:
            raise CDRError("A problem makes its own circuits, so it takes no references. Leave them out.")
        if is_problem:
            return self._driver.plan(registry.installed().resolve("problem", circuit))
        if is_grid:
            grid = Grid.of(circuit, observable)
            return self._driver_for(*grid.tasks).plan(grid, references)
        task, *imaginary = hermitian_tasks(Task(circuit, observable))
        if imaginary:
            return self.plan([circuit], [observable], references=references)
        (point,) = points_of([task], self._driver.options)
        return self._driver_for(task).plan(point, references_of(references, [point], [observable]))

    def _driver_for(self, *tasks: Task) -> Driver:
        plugins = self._driver.plugins
        if (executor := executor_on(plugins.executor, tasks)) is plugins.executor:
            return self._driver
        return attrs.evolve(self._driver, plugins=attrs.evolve(plugins, executor=executor))


def mitigate(
    circuit: QuantumCircuit,
    observable: ObservableLike,
    executor: ExecutorLike,
    *,
    generator: TrainingSetGenerator | str | None = None,
    simulator: ClassicalSimulator | str | None = None,
    ansatz: Ansatz | str | None = None,
    noise: PauliNoise | None = None,
    shots: int | None = None,
    precision: float | None = None,
    top_up: bool = False,
    shots_per_circuit: int | None = None,
    noise_scales: Sequence[float] | None = None,
    twirls: int | None = None,
    native_rzz: bool | None = None,
    validate: bool | float = False,
    shorten: bool = True,
    copies: int | None = None,
    classical_seconds: float = DEFAULT_CLASSICAL_SECONDS,
    seed: int | None = None,
    store: str | PathLike[str] | None = None,
    pool: Executor | None = None,
    progress: bool | Progress = False,
    references: References | None = None,
) -> Result:
    """`Mitigator(executor, ...).mitigate(circuit, observable)` in one call.

    Examples:
        >>> circuit = QuantumCircuit(1)
        >>> _ = circuit.ry(0.6, 0)
        >>> result = mitigate(circuit, "Z", "noisy-mps", shots=1_000_000, seed=1)
        >>> round(result.value, 1)
        0.8
    """
    return Mitigator(
        executor,
        generator=generator,
        simulator=simulator,
        ansatz=ansatz,
        noise=noise,
        shots=shots,
        precision=precision,
        top_up=top_up,
        shots_per_circuit=shots_per_circuit,
        noise_scales=noise_scales,
        twirls=twirls,
        native_rzz=native_rzz,
        validate=validate,
        shorten=shorten,
        copies=copies,
        classical_seconds=classical_seconds,
        seed=seed,
        store=store,
        pool=pool,
        progress=progress,
    ).mitigate(circuit, observable, references=references)


def mitigate_many(
    circuits: Several[QuantumCircuit],
    observables: Several[ObservableLike],
    executor: ExecutorLike,
    *,
    generator: TrainingSetGenerator | str | None = None,
    simulator: ClassicalSimulator | str | None = None,
    ansatz: Ansatz | str | None = None,
    noise: PauliNoise | None = None,
    shots: int | None = None,
    precision: float | None = None,
    top_up: bool = False,
    shots_per_circuit: int | None = None,
    noise_scales: Sequence[float] | None = None,
    twirls: int | None = None,
    native_rzz: bool | None = None,
    validate: bool | float = False,
    shorten: bool = True,
    copies: int | None = None,
    classical_seconds: float = DEFAULT_CLASSICAL_SECONDS,
    seed: int | None = None,
    store: str | PathLike[str] | None = None,
    pool: Executor | None = None,
    progress: bool | Progress = False,
    references: References | None = None,
) -> Table:
    """`Mitigator(executor, ...).mitigate_many(circuits, observables)` in one call. `shots` is the whole bill.

    Examples:
        >>> step = QuantumCircuit(1)
        >>> _ = step.ry(0.4, 0)
        >>> table = mitigate_many([step.repeat(2), step.repeat(4)], ["Z", "X"], "noisy-mps", shots=1_000_000, seed=1)
        >>> table.values.round(1) + 0
        array([[0.7, 0.7],
               [0. , 1. ]])
    """
    return Mitigator(
        executor,
        generator=generator,
        simulator=simulator,
        ansatz=ansatz,
        noise=noise,
        shots=shots,
        precision=precision,
        top_up=top_up,
        shots_per_circuit=shots_per_circuit,
        noise_scales=noise_scales,
        twirls=twirls,
        native_rzz=native_rzz,
        validate=validate,
        shorten=shorten,
        copies=copies,
        classical_seconds=classical_seconds,
        seed=seed,
        store=store,
        pool=pool,
        progress=progress,
    ).mitigate_many(circuits, observables, references=references)
