"""Methods that run elsewhere: the run hands out its signals, waits, and takes back signals or decisions."""
