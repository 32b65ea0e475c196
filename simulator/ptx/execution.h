// Runs a kernel: a block at a time, and within it a warp at a time, from one barrier to the next.
#pragma once

#include <array>
#include <vector>

#include "ptx/kernel.h"

using Size = std::array<u32, 3>;

inline u64 volume(const Size& size) { return u64(size[0]) * size[1] * size[2]; }

struct Launch {
  Size grid;
  Size block;
  size_t dynamic_shared_bytes;
  std::vector<u8> parameters;
  FindAllocation find_allocation;
  bool backwards = false;  // the last warp goes first, so that a missing barrier shows in one order or the other
};

struct Counts {
  u64 instructions = 0;    // that all warps issued
  u64 path = 0;            // of the slowest block: between each two barriers, the instructions of its slowest warp
  u64 barriers = 0;        // of all blocks
  u64 bank_conflicts = 0;  // further turns that shared memory needed, in accesses of up to 4 bytes
  u64 bytes = 0;  // of global memory
};

Counts execute(Kernel& kernel, Launch launch);
