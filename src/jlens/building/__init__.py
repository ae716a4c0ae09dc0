"""Making a model and its first state, and checking them."""
