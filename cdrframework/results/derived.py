"""Quantities that follow from a table's values, with their errors."""

import warnings
from collections import defaultdict
from collections.abc import Callable, Hashable
from functools import cached_property
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from cdrframework.arrays import FloatArray, IntArray
from cdrframework.errors import CDRError, CDRWarning
from cdrframework.measuring.weights import squared_norms
from cdrframework.results.error_budget import Covariance
from cdrframework.results.expansion import Expansion, goes_circuit_by_circuit
from cdrframework.results.notebook import html_summary, html_table
from cdrframework.results.printing import as_text, notes_on_rows, real_columns, rows_of
from cdrframework.results.propagation import Errors, Numbers, flattened, shaped_like

_DRAWS = 128
# Of a standard deviation. A ratio gets there when its divisor is five of its own from zero.
_LARGEST_MISS = 0.25


@attrs.frozen(eq=False, kw_only=True)
class Derived:
    """Values with their errors: a table's column, or what `derive` returns. It prints as a table, in a notebook too.

    Attributes:
        values: The function of the mitigated values, less the bias that their errors give it.
        stds: Their standard deviations. Of complex values, that of the real part plus i times that of the imaginary.
        noisy: The function of the measured values; NaN where it has none, or needs one that was not measured.
        circuits: The table's names, where the first axis has an entry for each. Otherwise None.
    """

    values: Numbers
    stds: Numbers
    noisy: Numbers = attrs.field(repr=False)
    circuits: tuple[Hashable, ...] | None = attrs.field(repr=False)
    _slopes: Any = attrs.field(repr=False)
    _errors: Covariance = attrs.field(repr=False)
    _extra: FloatArray | None = attrs.field(default=None, repr=False)

    @cached_property
    def covariance(self) -> FloatArray:
        """Of `values.ravel()`, or of `values.ravel().view(float)` if complex. It is built when first asked for."""
        return _errors_of(self).covariance()

    def derive(self, function: Callable[[Any], ArrayLike]) -> "Derived":
        """A further function of `values`, as in `Table.derive`."""
        return derived(function, self)

    def ensemble_mean(self, by: Callable[[Any], Hashable] | None = None) -> "Derived":
        """The mean over the first axis, whose entries were drawn at random, as disorder or initial states are.

        Its error includes that of having drawn only so many. `by` is a function of a circuit's name: those for which
        it gives the same are one ensemble, and that is the name of their mean.
        """
        from scipy import sparse

        ensembles, members = _ensembles(self, by), len(self.values)
        values, stds, noisy = (flattened(array).reshape(members, -1) for array in (self.values, self.stds, self.noisy))
        shares, width = np.zeros((len(ensembles), members)), values.shape[1]
        for row, rows in zip(shares, ensembles.values(), strict=True):
            row[rows] = 1 / len(rows)
        averaging = sparse.csr_array(sparse.kron(sparse.csr_array(shares), sparse.eye_array(width), format="csr"))
        errors = _errors_of(self).through(averaging)
        of_means = errors.variances().reshape(-1, width)
        scatter = np.zeros((len(ensembles), width, max(map(len, ensembles.values()))))
        for columns, rows, variances in zip(scatter, ensembles.values(), of_means, strict=True):
            columns[:, : len(rows)] = _of_the_ensemble(values[rows], stds[rows] ** 2, variances)
        extra = scatter.reshape(of_means.size, -1)
        model = self.values[0, ...] if by is None else self.values[: len(ensembles)]
        flat = averaging @ values.ravel(), of_means.ravel() + squared_norms(extra), averaging @ noisy.ravel()
        return _assembled(model, *flat, None if by is None else tuple(ensembles), errors.with_more(extra))

    def __str__(self) -> str:
        return as_text(*self._shown())

    def _repr_html_(self) -> str:
        (header, *rows), notes = self._shown()
        return html_table(header, rows) + html_summary(notes)

    def _shown(self) -> tuple[list[list[str]], list[tuple[str, str]]]:
        shape = self.values.shape or (1,)
        titles = [f"[:, {', '.join(map(str, index))}]" if index else "value" for index in np.ndindex(shape[1:])]
        arrays = (array.reshape(shape[0], len(titles)) for array in (self.values, self.stds, self.noisy))
        columns = real_columns(titles, *arrays)
        rows = rows_of("circuit" if self.circuits else "entry", self.circuits or range(shape[0]), columns)
        return [row[not self.values.ndim :] for row in rows], notes_on_rows(shape[0], len(columns))


def derived(function: Callable[[Any], ArrayLike], source: Derived) -> Derived:
    """f(x) for errors d of x has the mean f + <d' H d> / 2, so that second term is taken off."""
    if not callable(function):
        raise CDRError(f"derive needs a function of the values, such as lambda values: values[:, 0], not {function!r}.")
    given = function(source.values.copy())
    if (answer := np.asarray(given)).dtype.kind not in "fiuc":
        raise CDRError(f"derive's function must return numbers, not {type(given).__name__} of {answer.dtype}.")
    answer = answer.astype(complex if answer.dtype.kind == "c" else float)
    expansion, stds = Expansion(function, source.values, answer), np.nan_to_num(flattened(source.stds))
    with np.errstate(all="ignore"):
        slopes = expansion.slopes(stds)
        bends, misses, rounding = expansion.curvature(slopes, _errors_of(source).draws(_DRAWS, stds))
        errors = _errors_of(source).through(slopes)
        of_slopes, of_bends = errors.variances(), bends.var(axis=0)
        is_parabola = misses <= _LARGEST_MISS * np.sqrt(np.maximum(of_slopes, of_bends)) + rounding
        is_bent = is_parabola & (np.abs(bends).max(axis=0) > rounding)
        bends = np.where(is_bent, bends, 0)
        # Slopes at the measured values make up for the second order on average, but not where they happen to vanish.
        lacking = np.where(is_bent & (of_bends > of_slopes), 1 - of_slopes / of_bends, 0)
        extra = ((bends - bends.mean(axis=0)) * np.sqrt(lacking / _DRAWS)).T
        noisy = expansion.of_measured(flattened(source.noisy))
    if count := int((~is_parabola).sum()):
        warnings.warn(
            f"For {count} of {len(misses)} derived values the function is far from a straight line or a parabola "
            "within the errors, as a ratio is whose divisor could be zero. Their bias was not corrected, and their "
            "stds are rough. Take more shots.",
            CDRWarning,
            stacklevel=3,
        )
    values = expansion.centre - bends.mean(axis=0)
    variances = np.where(np.isfinite(values), of_slopes + squared_norms(extra), np.nan)
    names = source.circuits or ()
    is_named = names and answer.shape[:1] == (len(names),) and goes_circuit_by_circuit(slopes, len(names))
    return _assembled(answer, values, variances, noisy, names if is_named else None, errors.with_more(extra))


def picked(source: Derived, index: Any, circuits: tuple[Hashable, ...] | None, *, is_real: bool) -> Derived:
    """Some of the values, as NumPy indexes them; or their real parts."""
    places: IntArray = np.arange(source.values.size).reshape(source.values.shape)[index]
    rows = places.ravel()
    if source.values.dtype.kind == "c":
        rows = 2 * rows if is_real else np.column_stack([2 * rows, 2 * rows + 1]).ravel()
    values, stds, noisy = (flattened(array)[rows] for array in (source.values, source.stds, source.noisy))
    covariance, slopes, extra = _errors_of(source)
    model = np.empty(places.shape, float if is_real else complex)
    return _assembled(model, values, stds**2, noisy, circuits, Errors(covariance, slopes[rows], extra[rows]))


def _errors_of(quantity: Derived) -> Errors:
    slopes, extra = quantity._slopes, quantity._extra
    return Errors(quantity._errors, slopes, np.zeros((slopes.shape[0], 0)) if extra is None else extra)


def _assembled(
    model: Numbers,
    values: FloatArray,
    variances: FloatArray,
    noisy: FloatArray,
    circuits: tuple[Hashable, ...] | None,
    errors: Errors,
) -> Derived:
    return Derived(
        values=shaped_like(model, values),
        stds=shaped_like(model, np.sqrt(variances)),
        noisy=shaped_like(model, noisy),
        circuits=circuits,
        slopes=errors.slopes,
        errors=errors.source,
        extra=errors.extra,
    )


def _ensembles(quantity: Derived, by: Callable[[Any], Hashable] | None) -> dict[Hashable, list[int]]:
    """The rows of each."""
    if by is not None and not callable(by):
        raise CDRError(f"by must be a function of a circuit's name, such as lambda name: name[0], not {by!r}.")
    if by is not None and quantity.circuits is None:
        raise CDRError("by needs the circuits' names, which these values have lost. Derive an entry for each circuit.")
    ensembles: dict[Hashable, list[int]] = defaultdict(list)
    for row, name in enumerate(quantity.circuits or range(len(np.atleast_1d(quantity.values)))):
        ensembles[None if by is None else by(name)].append(row)
    for name in (name for name, rows in ensembles.items() if len(rows) < 2):
        which = "The ensemble" if by is None else f"The ensemble {name!r}"
        raise CDRError(f"{which} has one member, which shows no scatter. Give it two or more, along the first axis.")
    return ensembles


def _of_the_ensemble(values: FloatArray, variances: FloatArray, of_mean: FloatArray) -> FloatArray:
    """A column of errors of the mean for each of the S members, from their scatter s^2 / S.

    The members' own errors are part of that scatter, by (their mean variance - that of the mean) / (S - 1). The mean
    has those already, so they are taken out.
    """
    members = len(values)
    deviations = (values - values.mean(axis=0)).T / np.sqrt(members * (members - 1))
    scatter, of_errors = squared_norms(deviations), (variances.mean(axis=0) - of_mean) / (members - 1)
    left = np.maximum(scatter - of_errors, 0) / np.where(scatter > 0, scatter, 1)
    return np.asarray(deviations * np.sqrt(left)[:, np.newaxis])
