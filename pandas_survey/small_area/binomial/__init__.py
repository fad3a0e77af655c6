"""The binomial logit-normal model, for rare proportions."""
