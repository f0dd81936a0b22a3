"""What every package needs: errors, checks, kernels, and the constants of the file format."""
