"""Reading a user's own channels from NumPy, MATLAB, HDF5 and text files."""
