"""Descriptive estimates by domain. Internal: call them through ``df.survey``.

A verb's options are a `Request`. A `Tabulator` finds its `Domains`, the method computes a
`Statistic` on them, and the tabulator adds the variance and makes the table. To add a statistic,
start from `influence.Estimator`.
"""
