"""Post-stratification, raking, calibration and the adjustment of movers."""
