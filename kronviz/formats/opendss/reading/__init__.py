"""From the records to a grid."""
