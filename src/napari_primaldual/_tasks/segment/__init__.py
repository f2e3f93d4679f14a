"""`segment` and `refine_labels`."""
