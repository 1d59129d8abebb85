"""Hook specifications. Each docstring is the contract that a plugin of that role keeps."""
