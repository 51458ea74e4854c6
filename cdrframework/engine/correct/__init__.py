"""Fifth step: the ansatz corrects each target, and every value gets its interval and warnings."""
