"""Multinomial and ordered logistic regression."""
