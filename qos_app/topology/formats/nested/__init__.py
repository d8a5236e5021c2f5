"""JSON and YAML, in the shapes that tools and people give them."""
