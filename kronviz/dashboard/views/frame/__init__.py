"""What stands around every tab."""
