"""An engine learnt from measurements."""
