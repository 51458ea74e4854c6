"""Fourth stage: from rows to all that was measured on them."""
