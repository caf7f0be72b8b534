"""Arithmetic on the voxels in a mask, and the two ways to run it."""
