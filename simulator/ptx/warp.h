// What an instruction works on: the registers and the memory of 32 threads.
#pragma once

#include <array>
#include <functional>
#include <span>
#include <vector>

#include "ptx/traffic.h"
#include "ptx/types.h"

constexpr int WARP = 32;

using Lanes = u32;                  // a bit for each thread of a warp
using Row = std::array<u64, WARP>;  // a register, in every lane
using Register = u32;               // the number of its row

constexpr Lanes ALL_LANES = ~0u;
constexpr u32 DYNAMIC_SHARED_START = 1 << 20;  // the address of the shared memory whose size the launch gives

inline bool has_lane(Lanes lanes, int lane) { return lanes >> lane & 1; }

inline void for_each_lane(Lanes lanes, auto visit) {
  for (; lanes; lanes &= lanes - 1) visit(__builtin_ctz(lanes));
}

struct Extent {
  u64 start = 0;
  u64 bytes = 0;

  bool holds(u64 address, u64 length) const { return length <= bytes && address - start <= bytes - length; }
};

// The allocation in which an address lies. It is empty if there is none that the device may use.
using FindAllocation = std::function<Extent(u64 address)>;

struct Warp {
  std::vector<Row> registers;
  Lanes carries = 0;  // of `add.cc` and its like

  std::vector<u8> local;  // a frame for each lane
  std::span<u8> shared;
  std::span<u8> dynamic_shared;
  std::span<u8> parameters;
  FindAllocation find_allocation;
  Extent recent_allocation;
  u64 bank_conflicts = 0;
  Traffic* traffic = nullptr;  // of its launch

  std::span<u8> frame(int lane) { return std::span(local).subspan(lane * (local.size() / WARP), local.size() / WARP); }

  void write(Register target, const Row& values, Lanes active) {
    Row& row = registers[target];
    if (active == ALL_LANES) {
      row = values;
      return;
    }
    for (int lane = 0; lane < WARP; ++lane) row[lane] = has_lane(active, lane) ? values[lane] : row[lane];
  }
};

using Action = std::function<void(Warp&, Lanes active)>;
