"""From a diffusion-weighted scan to tensors."""
