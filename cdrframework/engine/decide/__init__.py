"""Last stage: whether there is another round of shots, and where they go."""
