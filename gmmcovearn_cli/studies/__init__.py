"""Many fits at once: simulation, Monte Carlo studies, identification and batches."""
