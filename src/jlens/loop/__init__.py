"""The loop over steps, and the sizes of its buffers."""
