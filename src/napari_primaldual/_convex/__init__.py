"""Terms, operators and problems, as data. Nothing here iterates."""
