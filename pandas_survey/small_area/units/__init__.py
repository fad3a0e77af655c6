"""The nested-error model, which is fitted to the sampled units and not to area estimates."""
