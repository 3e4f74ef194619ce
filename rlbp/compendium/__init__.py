"""What serves the notebooks: parameters, cached sweeps, figures, and the command that runs them."""
