"""A spec file, and one module with an `open_model` for each kind of model."""
