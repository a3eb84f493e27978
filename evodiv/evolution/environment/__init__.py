"""Evolution through an environment: phenotypes act on a few shared variables, and grow by them."""
