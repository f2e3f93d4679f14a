"""One module for each public call: check, estimate, state the problem, solve."""
