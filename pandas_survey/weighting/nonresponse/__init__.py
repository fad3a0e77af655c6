"""Nonresponse adjustment by weighting classes or by a fitted response propensity."""
