"""The child process that computes while the application stays usable. Needs no Slicer."""
