"""Area effects that are correlated between neighbours."""
