"""The mathematics. It knows no names, signs, clocks, files or processes."""
