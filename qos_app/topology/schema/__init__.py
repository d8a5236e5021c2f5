"""What a column or a key means, and what its values may be. The same in every format."""
