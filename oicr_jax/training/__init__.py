"""The optimiser, the jitted step and the one training loop. Nothing here knows which recipe is running."""
