"""What callers hand in: options, axes and arrays, checked once for every task."""
