"""Susceptibility distortion: its field, from a reversed run or from an anatomical scan."""
