"""Keys and equations, with the algebra that they need."""
