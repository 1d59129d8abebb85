"""``kennfeld new-plugin``: a package to start a plugin from."""
