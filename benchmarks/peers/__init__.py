"""One adapter for each rival solver."""
