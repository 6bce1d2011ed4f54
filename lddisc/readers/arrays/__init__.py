"""Named arrays, from NumPy, HDF5, netCDF and MATLAB files."""
