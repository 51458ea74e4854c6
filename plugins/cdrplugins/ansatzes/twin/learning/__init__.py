"""From training circuits to the noise. It knows nothing of the target or its shots."""
