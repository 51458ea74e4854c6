"""The model of Pauli noise that the twin and its generator share, and the linear algebra of fitting it."""
