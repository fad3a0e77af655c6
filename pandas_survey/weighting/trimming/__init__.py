"""Weight trimming, with the trimmed weight given back to the other rows."""
