"""`optical_flow`, `optical_flow_series` and `stabilize`."""
