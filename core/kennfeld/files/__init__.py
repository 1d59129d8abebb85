"""Users' files: decoding text, choosing a reader, and matching what it found to a study."""
