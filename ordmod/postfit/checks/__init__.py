"""The methods of a results object that check the model; the work is done in ``diagnostics``."""
