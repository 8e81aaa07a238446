"""From a formula and a data frame to a response and design matrices."""
