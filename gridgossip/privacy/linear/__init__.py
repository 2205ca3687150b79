"""The privacy of an average, in which every message is a linear form in the inputs, masks and noise."""
