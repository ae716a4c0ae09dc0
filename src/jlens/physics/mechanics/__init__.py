"""Mobility, the rows of the QP, its solver and its derivative, and stress."""
