"""Fifth stage: from what was measured to results, with intervals and warnings."""
