"""What follows a fit. Each public method of the results is a function here, whose first argument is a Fit."""
