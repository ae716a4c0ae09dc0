"""Motor species, stepping and binding kinetics."""
