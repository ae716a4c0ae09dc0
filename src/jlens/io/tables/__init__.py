"""Tables of measured velocities."""
