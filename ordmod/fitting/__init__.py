"""What the ending of every fit shares: its record, its convergence, and the stages that lead there."""
