"""Inequality, Lorenz curves and poverty."""
