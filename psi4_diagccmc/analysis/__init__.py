"""Private. Equilibration, error bars and the plot."""
