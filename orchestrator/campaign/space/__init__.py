"""The variables, with their groups, conditions and scatter, and their map onto the unit cube."""
