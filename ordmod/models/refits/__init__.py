"""Methods that fit a model again: with another call, to resampled data, or in a search."""
