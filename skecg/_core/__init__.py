"""What travels between stages: frames, layouts, chains and bitstreams."""
