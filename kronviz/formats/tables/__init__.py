"""Tables in CSV files and workbooks: profiles, phasors and results."""
