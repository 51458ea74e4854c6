"""The parts of `CDREstimator`: its pubs, its jobs, and its calls inside a provider's batch."""
