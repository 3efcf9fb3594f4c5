"""`stars run`: optimising a program that a YAML file describes."""
