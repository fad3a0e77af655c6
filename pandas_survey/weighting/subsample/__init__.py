"""The second phase of a two-phase sample, as a weighting step."""
