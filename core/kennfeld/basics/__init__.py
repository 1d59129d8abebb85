"""What every other layer reads its input with: text, units, and tables of options."""
