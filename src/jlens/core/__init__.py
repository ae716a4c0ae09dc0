"""The model, the state and their parts, as data."""
