"""A device's Pauli noise as a plain value, with its file and its conversions."""
