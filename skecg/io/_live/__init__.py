"""Writing a recording as it happens.

A live file is a coded file that ends in a journal of the latest samples, as they came. It changes
in only two ways: entries are appended to the journal (`recorder.py`), and the whole is replaced by
a copy in which more of the journal is coded (`rewriting.py`). So it is valid at every moment.
"""
