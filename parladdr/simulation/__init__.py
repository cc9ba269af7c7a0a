"""The time loop, and a whole run with its files. Knows no command line."""
