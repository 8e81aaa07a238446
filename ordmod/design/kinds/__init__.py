"""The calls and responses of the particular kinds of model."""
