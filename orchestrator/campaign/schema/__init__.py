"""What the user wrote, section by section. What follows from it is in the package above."""
