"""What travels between stages (Records, frames, chains and bitstreams), and their base class."""
