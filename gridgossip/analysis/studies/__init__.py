"""What many runs mean: the row that is kept of each, their summary, and the folder that holds them."""
