"""Ways to run the iteration: on whole arrays, or as fused kernels. Nothing here knows a task."""
