"""Each family of methods beside the plain alternative: python -m sklearn_shape.demo."""
