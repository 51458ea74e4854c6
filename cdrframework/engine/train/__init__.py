"""Third stage: from a design to its training rows."""
