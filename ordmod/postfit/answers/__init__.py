"""The methods of a results object that turn a fit into an answer: effects, plots, resampling, scores."""
