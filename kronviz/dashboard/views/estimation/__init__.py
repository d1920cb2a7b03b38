"""The meters, and the tests of their readings."""
