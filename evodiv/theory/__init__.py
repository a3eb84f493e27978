"""The theory package."""
