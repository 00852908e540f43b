"""Parts of equal weight with few edges between them."""
