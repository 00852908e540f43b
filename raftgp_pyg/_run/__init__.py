"""A whole run: the order of steps, batches, memory limits and the result."""
