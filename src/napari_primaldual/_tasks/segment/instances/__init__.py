"""`segment(mode="instances")`: from classes to objects, with no dot needed."""
