"""Second stage: which points learn the noise together, and how their shots are divided."""
