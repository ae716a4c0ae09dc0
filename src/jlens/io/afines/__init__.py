"""The configuration files of AFINES, and the frames that its users read."""
