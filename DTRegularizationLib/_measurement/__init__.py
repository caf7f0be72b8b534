"""Statistics of scalar maps in regions, and in and along bundles of fibers."""
