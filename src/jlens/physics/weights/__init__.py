"""Derivatives of means over runs, through binding. Nothing here changes a value."""
