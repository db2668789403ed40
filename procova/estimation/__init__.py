"""Statistics on arrays. Leading axes are batches of independent fits."""
