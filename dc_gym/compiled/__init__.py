"""The toolkit for kernels. No other folder touches numba's insides."""
