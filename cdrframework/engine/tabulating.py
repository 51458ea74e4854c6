"""Takes lists or mappings of circuits and observables to tasks, and their results to a table."""

from collections.abc import Hashable, Iterator, Mapping, Sequence, Sized, ValuesView
from itertools import chain, islice
from numbers import Integral, Number, Real
from typing import Any, NamedTuple, Self

import numpy as np
from qiskit.quantum_info import PauliList

from cdrframework.engine.point import hermitian_tasks
from cdrframework.engine.snapshots import as_yielded, snapshot
from cdrframework.errors import CDRError
from cdrframework.extension import registry
from cdrframework.extension.problem import Task
from cdrframework.readers.circuits import is_qasm, read_circuit
from cdrframework.results.complex_result import ComplexResult
from cdrframework.results.error_budget import Covariance, ErrorBudget, Place
from cdrframework.results.result import Result
from cdrframework.results.table import Table


class Grid(NamedTuple):
    """The names of a table's rows and columns, and a task for each cell, row by row.

    A cell of the `complex_columns` has two tasks, for the real and the imaginary part. `as_given` are the observables,
    before any circuit has had its say in what they mean.
    """

    circuits: tuple[Hashable, ...]
    observables: tuple[Hashable, ...]
    complex_columns: frozenset[int] = frozenset()
    tasks: Sequence[Task] = ()
    as_given: Sequence[Any] = ()

    @classmethod
    def of(cls, circuits: Any, observables: Any) -> Self:
        columns = observables_by_name(observables)
        rows: dict[Hashable, list[list[Task]]] = {}
        for name, given in _named(circuits if are_circuits(circuits) else [circuits]):
            try:
                circuit = read_circuit(given) if is_qasm(given) else given
                rows[name] = [hermitian_tasks(Task(circuit, observable)) for observable in columns.values()]
            except CDRError as error:
                raise CDRError(f"Circuit {name!r}: {error}") from error
        _require_some(rows, "circuits")
        tasks = [task for row in rows.values() for task in chain(*row)]
        complex_columns = complex_among(next(iter(rows.values())))
        return cls(tuple(rows), tuple(columns), complex_columns, tasks, list(columns.values()))

    @classmethod
    def from_names(cls, names: Mapping[str, Any]) -> Self:
        """The inverse of `names`."""
        circuits, observables = (tuple(map(_hashable, names[axis])) for axis in ("circuits", "observables"))
        return cls(circuits, observables, frozenset(names.get("complex", ())))

    @property
    def width(self) -> int:
        """The tasks in a row."""
        return len(self.observables) + len(self.complex_columns)

    def cell(self, task: int) -> str:
        row, place = divmod(task, self.width)
        return f"Circuit {self.circuits[row]!r}, observable {self.observables[self._columns()[place]]!r}"

    def cells_at(self, point: int, places: Sequence[Place]) -> dict[int, tuple[int, int]]:
        """A row and column for each of the point's observables."""
        columns = self._columns()
        return {
            observable: (task // self.width, columns[task % self.width])
            for task, (at, observable) in enumerate(places)
            if at == point
        }

    def points_by_name(self, places: Sequence[Place]) -> dict[Hashable, int]:
        return {name: point for name, (point, _) in zip(self.circuits, places[:: self.width], strict=True)}

    def names(self) -> dict[str, list[Any]]:
        """As JSON data."""
        names = {"circuits": list(map(_plain, self.circuits)), "observables": list(map(_plain, self.observables))}
        return names | ({"complex": sorted(self.complex_columns)} if self.complex_columns else {})

    def table(
        self, results: Sequence[Sequence[Result]], budgets: Sequence[ErrorBudget], places: Sequence[Place], shots: int
    ) -> Table:
        """From the results and the error budget of each point."""
        remaining = iter(places)

        def cell(column: int) -> Result:
            its_places = list(islice(remaining, 1 + (column in self.complex_columns)))
            real, *imaginary = (results[point][observable] for point, observable in its_places)
            return ComplexResult.of(real, imaginary[0], Covariance(budgets, its_places)) if imaginary else real

        return Table(
            circuits=self.circuits,
            observables=self.observables,
            results=tuple(tuple(map(cell, range(len(self.observables)))) for _ in self.circuits),
            shots=shots,
            errors=Covariance(budgets, places),
        )

    def _columns(self) -> list[int]:
        """That of each task in a row."""
        return sorted([*range(len(self.observables)), *self.complex_columns])


def complex_among(parts: Sequence[Sized]) -> frozenset[int]:
    """From the Hermitian parts of each observable."""
    return frozenset(column for column, of_column in enumerate(parts) if len(of_column) > 1)


def observables_by_name(given: Any) -> dict[Hashable, Any]:
    given = settled(given)
    return _require_some(dict(_named(given if are_observables(given) else [given])), "observables")


def settled(observables: Any) -> Any:
    """Fit to be looked at twice, which a lazy mapping may not be."""
    is_lazy = isinstance(observables, Mapping) and not isinstance(observables, dict)
    return dict(_named(observables)) if is_lazy else observables


def are_circuits(given: Any) -> bool:
    """Unless a converter takes such a collection for one circuit."""
    return _is_collection(given) and not registry.installed().converts(given)


def are_observables(given: Any) -> bool:
    """A mapping from labels to numbers is one observable."""
    if isinstance(given, Mapping) and given:
        return not any(isinstance(entry, Number) or getattr(entry, "shape", None) == () for entry in given.values())
    return _is_collection(given)


def _is_collection(given: Any) -> bool:
    """Not whatever can be iterated, as circuits and Pauli sums can."""
    return isinstance(given, list | tuple | Iterator | Mapping | ValuesView | np.ndarray | PauliList)


def _named(given: Any) -> Iterator[tuple[Hashable, Any]]:
    if not isinstance(given, Mapping):
        return enumerate(as_yielded(given))
    return iter(given.items()) if type(given) is dict else ((name, snapshot(entry)) for name, entry in given.items())


def _require_some(named: dict[Hashable, Any], what: str) -> dict[Hashable, Any]:
    if not named:
        raise CDRError(f"There are no {what}. Give a list or a mapping with one or more.")
    return named


def _plain(name: Hashable) -> Any:
    if isinstance(name, tuple):
        return list(map(_plain, name))
    if name is None or isinstance(name, bool):
        return name
    return int(name) if isinstance(name, Integral) else float(name) if isinstance(name, Real) else str(name)


def _hashable(stored: Any) -> Hashable:
    return tuple(map(_hashable, stored)) if isinstance(stored, list) else stored
