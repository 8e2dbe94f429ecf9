"""The default rule: value the designs, choose their next tasks, share out the budget."""
