"""Finding a small model within a budget, and measuring its error."""
