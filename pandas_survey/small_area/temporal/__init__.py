"""Rao and Yu's model of areas over time."""
