"""PCR primers: how they melt and fold, what makes one risky, and how new ones are designed."""
