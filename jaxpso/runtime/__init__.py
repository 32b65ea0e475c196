"""Running many runs: compiled programs, devices, memory, the clock and interrupts."""
