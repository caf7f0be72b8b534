"""The main job: from a scan or tensors to clean tensors, maps, fibers and a report."""
