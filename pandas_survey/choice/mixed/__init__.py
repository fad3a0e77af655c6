"""The mixed logit: a conditional logit whose coefficients, the tastes, vary between people.

K of the P coefficients are random. Taste k is η_k, or ±exp(η_k) if it is log-normal, where
η = μ + Lz for independent standard normals z and a lower triangular L. The search works on the P
locations and then the spreads: L's diagonal and, if tastes are correlated, the entries below it.
Results report standard deviations and correlations in the spreads' places.
"""
