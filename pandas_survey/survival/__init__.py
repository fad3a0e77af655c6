"""Times to an event: survival curves, the log-rank test and Cox regression."""
