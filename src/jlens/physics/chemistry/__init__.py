"""Solutes in compartments, and filaments that grow, shrink, branch and break."""
