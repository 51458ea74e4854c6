"""Takes lists or mappings of circuits and observables to tasks, and their results to a table."""

from collections.abc import Hashable, Iterator, Mapping, Sequence, ValuesView
from numbers import Integral, Number, Real
from typing import Any, NamedTuple, Self

import numpy as np
from qiskit.quantum_info import PauliList

from cdrframework.engine.point import in_qiskit
from cdrframework.errors import CDRError
from cdrframework.extension import registry
from cdrframework.extension.problem import Task
from cdrframework.readers.circuits import is_qasm, read_circuit
from cdrframework.results.error_budget import Covariance, ErrorBudget, Place
from cdrframework.results.result import Result
from cdrframework.results.table import Table


class Grid(NamedTuple):
    """The names of a table's rows and columns, and a task for each cell, row by row.

    `as_given` are the observables, before any circuit has had its say in what they mean.
    """

    circuits: tuple[Hashable, ...]
    observables: tuple[Hashable, ...]
    tasks: Sequence[Task] = ()
    as_given: Sequence[Any] = ()

    @classmethod
    def of(cls, circuits: Any, observables: Any) -> Self:
        rows = _named(circuits if are_circuits(circuits) else [circuits], "circuits")
        columns = observables_by_name(observables)
        tasks = []
        for name, given in rows.items():
            try:
                circuit = read_circuit(given) if is_qasm(given) else given
                tasks += [in_qiskit(Task(circuit, observable)) for observable in columns.values()]
            except CDRError as error:
                raise CDRError(f"Circuit {name!r}: {error}") from error
        return cls(tuple(rows), tuple(columns), tasks, list(columns.values()))

    def cell(self, task: int) -> str:
        row, column = divmod(task, len(self.observables))
        return f"Circuit {self.circuits[row]!r}, observable {self.observables[column]!r}"

    def cells_at(self, point: int, places: Sequence[Place]) -> dict[int, tuple[int, int]]:
        """A row and column for each of the point's observables."""
        return {
            observable: divmod(task, len(self.observables))
            for task, (at, observable) in enumerate(places)
            if at == point
        }

    def points_by_name(self, places: Sequence[Place]) -> dict[Hashable, int]:
        return {name: point for name, (point, _) in zip(self.circuits, places[:: len(self.observables)], strict=True)}

    def names(self) -> dict[str, list[Any]]:
        """As JSON data."""
        return {"circuits": list(map(_plain, self.circuits)), "observables": list(map(_plain, self.observables))}

    def table(
        self, results: Sequence[Sequence[Result]], budgets: Sequence[ErrorBudget], places: Sequence[Place], shots: int
    ) -> Table:
        """From the results and the error budget of each point."""
        cells, width = [results[point][observable] for point, observable in places], len(self.observables)
        return Table(
            circuits=self.circuits,
            observables=self.observables,
            results=tuple(tuple(cells[start : start + width]) for start in range(0, len(cells), width)),
            shots=shots,
            errors=Covariance(budgets, places),
        )


def observables_by_name(given: Any) -> dict[Hashable, Any]:
    return _named(given if are_observables(given) else [given], "observables")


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


def _named(given: Any, what: str) -> dict[Hashable, Any]:
    if not (named := dict(given.items() if isinstance(given, Mapping) else enumerate(given))):
        raise CDRError(f"There are no {what}. Give a list or a mapping with one or more.")
    return named


def _plain(name: Hashable) -> Any:
    return int(name) if isinstance(name, Integral) else float(name) if isinstance(name, Real) else str(name)
