"""Bytes on disk: samples, compression, and writing all files or none."""
