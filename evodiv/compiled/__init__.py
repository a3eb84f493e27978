"""All that extends Numba: options, the cache, vectors and pointers. It knows no biology."""
