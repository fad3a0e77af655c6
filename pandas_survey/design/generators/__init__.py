"""Replicate factors for the declared PSUs: BRR, jackknives, the bootstrap and SDR.

Units are numbered stratum after stratum, in the order of their labels. Every generator gives a
total the variance Σ_h (1 − f_h) n_h s²_h: exactly if it treats all PSUs separately, and in
expectation if it groups or samples them. With unequal probabilities it gives that design's variance
in the same way, or refuses.
"""
