"""From a study's keys, and the files that they name, to a validated `Study`."""
