"""What users hand us, read and checked: text, tables, durations and grid cases."""
