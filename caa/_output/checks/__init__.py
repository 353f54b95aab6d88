"""How well the samples cover the landings, and how well the model fits the samples."""
