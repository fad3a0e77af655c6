"""Weights that one frame takes over from another: later waves, households, links and stacks."""
