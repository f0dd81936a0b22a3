"""Bit I/O and entropy coding, shared by the coders and by the transformers' side information.

Every `code_*` kernel runs in both directions: given a stream that is being written it stores
its argument and returns it; given one that is being read it ignores the argument and returns
what was stored. So each format is written down once, and its two ends cannot drift apart.

Everything that steers a decoder is integer arithmetic. The kernels follow docs/format-coding.md
line by line, and a bare shift in one only moves a binary point.
"""
