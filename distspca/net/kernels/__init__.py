"""Compiling Numba kernels, and limiting the threads of BLAS."""
