"""The paper's step 3, hierarchical 2-means, and the default's hierarchy."""
