"""What ECG carts and Holter recorders write: a module for each format."""
