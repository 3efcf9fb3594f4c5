"""Finding the value in a program's output. What could be misread is refused."""
