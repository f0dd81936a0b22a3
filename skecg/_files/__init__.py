"""From recordings to `.skecg` files, and back."""
