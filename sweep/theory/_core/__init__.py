"""What the theories share: their result, integrals of a hazard, and the chain's relaxation."""
