"""Keys and growth maps. Nothing here imports Numba, so that help and errors are quick."""
