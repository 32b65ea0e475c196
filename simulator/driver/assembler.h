// A real driver assembles the PTX that it is given, and refuses what is too new for it.
#pragma once

#include <string>

// Throws unless NVIDIA's assembler in SIMULATED_DRIVER_ASSEMBLER takes the module for this device.
void require_assembles(const std::string& ptx);
