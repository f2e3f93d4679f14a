"""Carries out a task's job: in memory or in chunks, into arrays or onto disk."""
