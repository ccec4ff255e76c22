"""What is likely rather than sure. The game and the gaps use it; the guarantee does not."""
