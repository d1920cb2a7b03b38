"""The Panel dashboard: one state object, the analyses that it drives, and the views of them."""
