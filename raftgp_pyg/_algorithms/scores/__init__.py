"""What a partition is worth, and whether its blocks are connected."""
