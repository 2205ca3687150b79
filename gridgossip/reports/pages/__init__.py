"""`report.html`: one file that works offline, and the figures beside it."""
