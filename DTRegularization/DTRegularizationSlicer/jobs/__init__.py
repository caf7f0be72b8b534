"""A task from nodes to nodes: at once, in the background, or as seed points move."""
