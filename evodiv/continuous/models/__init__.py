"""The chemostats and the classic models of large communities: keys and equations only."""
