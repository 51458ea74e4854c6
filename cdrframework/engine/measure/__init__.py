"""Third step: the circuits go to the executor, and come back as a `Dataset`."""
