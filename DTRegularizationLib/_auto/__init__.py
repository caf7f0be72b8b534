"""The self-tuning default: a patch prior learned from the scan, then a fitted correction."""
