"""`ECGCompressor`, targets, and the one rate control, by which any pipeline is held to them.

Read `leads.py` first, and then `lossy.py`.
"""
