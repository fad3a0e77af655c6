"""What all models share: the choice of rows, the sandwich, its guards, tests and tables.

A new model starts from `inference.model`. Internal.
"""
