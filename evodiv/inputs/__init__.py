"""What users write: text, tables, units and functions, and the messages about them."""
