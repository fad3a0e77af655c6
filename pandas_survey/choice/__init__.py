"""Discrete choice models. Internal: call them through ``df.survey``.

Each group of modules imports only from its own and from those below it.

- `fitting` runs the steps of a fit. `result`, `postestimation` and `stored_results` present it.
- `problem` holds the coded data, and `wider_search` maximises a likelihood wider than the logit's.
- `comparisons`, `effects`, `prediction`, `willingness_to_pay` and `report` work on a finished fit.
- `likelihood` and `search` are the conditional logit's likelihood and its maximisation.
- `state`, `standard_errors`, `maximum`, `parameter_space`, `coding`, `sample`, `weights`,
  `utilities`, `variables` and `grouping` assume no particular likelihood. Another choice model
  reuses them by supplying a `maximum.Likelihood` and a `utilities.ChoiceRule`.

Throughout, a case is one chooser (a group, in clogit), and has a row for each alternative that it
is offered. x holds the p variables of the formula and z the q case variables. The P coefficients
are β, for x, and then α, for z, of each alternative but the base.
"""
