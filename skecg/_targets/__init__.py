"""What a target means for some samples, and the solver that meets it."""
