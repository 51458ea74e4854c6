"""Fourth step: a `Dataset` becomes training sets, and the ansatz learns the noise from them."""
