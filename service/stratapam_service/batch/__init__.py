"""Mapping recordings as the live service would, in this process or on a Dask cluster."""
