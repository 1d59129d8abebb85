"""Gap closers: measurements aimed at cells that the map still lacks."""
