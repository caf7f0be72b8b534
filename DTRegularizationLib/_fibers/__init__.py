"""Streamlines and textures."""
