"""What an ansatz learns from."""

import attrs

from cdrframework.arrays import FloatArray, IntArray, checked_floats, frozen_floats


@attrs.frozen(eq=False, kw_only=True)
class TrainingSet:
    """K training circuits and the target, for T terms at L noise levels. L is 1 unless gates are folded.

    Attributes:
        labels: The terms, on the user's qubits. Those known exactly are left out.
        coefficients: Their coefficients, (T,).
        noise_scales: The noise levels, starting with 1.
        angles: The training circuits, (K, M).
        exact: Their exact values, (K, T).
        levels: Their measured values, (K, L, T).
        shots: The shots behind each of those, (K, L, T). Infinite where there is no shot noise.
        target: The target's measured values, (L, T).
        target_shots: The shots behind those, (L, T).
    """

    labels: tuple[str, ...]
    coefficients: FloatArray = attrs.field(converter=frozen_floats)
    noise_scales: tuple[float, ...] = (1.0,)
    angles: FloatArray = attrs.field(converter=frozen_floats)
    exact: FloatArray = attrs.field(converter=frozen_floats)
    levels: FloatArray = attrs.field(converter=frozen_floats)
    shots: FloatArray = attrs.field(converter=frozen_floats)
    target: FloatArray = attrs.field(converter=frozen_floats)
    target_shots: FloatArray = attrs.field(converter=frozen_floats)

    def __attrs_post_init__(self) -> None:
        circuits, levels, terms = len(self.angles), len(self.noise_scales), len(self.labels)
        checked_floats(self.coefficients, (terms,), "A training set's coefficients")
        checked_floats(self.exact, (circuits, terms), "A training set's exact values")
        checked_floats(self.levels, (circuits, levels, terms), "A training set's noisy values")
        checked_floats(self.shots > 0, (circuits, levels, terms), "A training set's shots")
        checked_floats(self.target, (levels, terms), "The target's noisy values")
        checked_floats(self.target_shots > 0, (levels, terms), "The target's shots")

    @property
    def noisy(self) -> FloatArray:
        """The training circuits' measured values without folding, (K, T)."""
        return self.levels[:, 0]

    def subset(self, rows: IntArray) -> "TrainingSet":
        """The same set with only these training circuits."""
        return attrs.evolve(
            self,
            angles=self.angles[rows],
            exact=self.exact[rows],
            levels=self.levels[rows],
            shots=self.shots[rows],
        )
