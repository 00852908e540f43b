"""The paper's steps 1 and 2: a random projection and an untrained GCN."""
