"""Labelled arrays: netCDF files, Zarr stores and Datasets."""
