"""From tensors to cleaner tensors."""
