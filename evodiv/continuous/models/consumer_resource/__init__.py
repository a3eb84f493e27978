"""Consumer-resource models with large random or given communities, in time and at steady state."""
