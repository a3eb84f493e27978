"""Solves equations for ln N and resources through time. It knows no particular model."""
