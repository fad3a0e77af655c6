"""What users of R and Stata type first, and our spelling of it. These tables only word errors."""
