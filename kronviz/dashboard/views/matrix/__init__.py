"""What reduction does to the admittance matrix."""
