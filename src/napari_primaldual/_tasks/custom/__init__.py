"""The solvers of `convex`, for a caller's own problem."""
