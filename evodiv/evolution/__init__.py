"""The evolution package."""
