"""What a run means: its trace, verdict and result."""
