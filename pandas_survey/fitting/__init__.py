"""Newton's method and the weighted GLM, with no variances. Internal."""
