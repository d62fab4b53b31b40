"""The sphere, grids on it, regions and land."""
