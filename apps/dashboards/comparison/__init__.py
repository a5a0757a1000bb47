"""Two arms, of one run or of two, on the cases that they share."""
