"""Every force as rows of the QP, a file for each."""
