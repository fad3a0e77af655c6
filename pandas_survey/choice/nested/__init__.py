"""The nested logit. Its parameters are the conditional logit's, and then the nests' λ."""
