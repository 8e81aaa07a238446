"""Complex samples: how the user describes one, its stages, and its replicate weights."""
