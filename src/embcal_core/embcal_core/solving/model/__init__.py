"""What is measured, what is unknown, and how the one follows from the other."""
