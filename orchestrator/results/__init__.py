"""What a history amounts to: its front, its hypervolume and the findings of its model."""
