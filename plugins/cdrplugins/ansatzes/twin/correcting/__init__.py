"""From those values and the measured ones to the corrected value, its interval and its warnings."""
