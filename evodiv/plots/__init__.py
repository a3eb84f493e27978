"""Figures, videos and reports. Plot functions take and return matplotlib axes."""
