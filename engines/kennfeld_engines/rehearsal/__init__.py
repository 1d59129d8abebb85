"""A simulated engine behind real bench protocols on loopback, with faults to switch on."""
