"""What is tied together: the spaces, their intervals and modes, and the speed of adjustment."""
