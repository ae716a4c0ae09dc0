"""Cytosim's configuration files, read from its documentation and from running it."""
