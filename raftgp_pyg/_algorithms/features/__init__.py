"""Blocks from node features and structure together."""
