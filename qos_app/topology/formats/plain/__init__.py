"""Plain text, which does not say how it is laid out: edge lists, matrices and neighbours."""
