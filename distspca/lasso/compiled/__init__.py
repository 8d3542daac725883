"""Loops over columns, compiled by Numba. Only `block` and `working-set` load them."""
