"""Meeting limits on the blocks' count and size."""
