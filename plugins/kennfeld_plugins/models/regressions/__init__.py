"""The plugins of the ``model`` role."""
