"""The Beauchamp lab's ECoG recordings."""
