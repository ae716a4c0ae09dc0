"""The checkpoints of runs, sweeps and fits."""
