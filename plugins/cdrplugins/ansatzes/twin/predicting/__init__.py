"""From the noise to the values that the target should have, with it and without it."""
