"""WFDB."""
