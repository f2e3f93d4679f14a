"""The paragraph for the methods of a paper."""
