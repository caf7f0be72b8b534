"""Contour enhancement on positions and orientations, R³×S² (Creusen et al. 2011)."""
