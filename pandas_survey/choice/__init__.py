"""Discrete choice models. Internal: call them through ``df.survey``.

Each group of modules imports only from its own and from those below it.

- `fitting` runs the steps of a fit. `result` and `stored_results` present it.
- `comparisons`, `effects`, `utilities`, `willingness_to_pay` and `report` work on a finished fit.
- `likelihood` and `search` are the conditional logit's likelihood and its maximisation.
- `state`, `standard_errors`, `maximum`, `parameter_space`, `coding`, `sample`, `weights`,
  `variables` and `grouping` assume no particular likelihood. Another choice model reuses them by
  supplying a `maximum.Likelihood`.

Throughout, a case is one chooser (a group, in clogit), and has a row for each alternative that it
is offered. x holds the p variables of the formula and z the q case variables. The P coefficients
are β, for x, and then α, for z, of each alternative but the base.
"""
