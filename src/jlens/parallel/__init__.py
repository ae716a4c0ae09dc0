"""Meshes of devices, and what the devices tell each other. No physics."""
