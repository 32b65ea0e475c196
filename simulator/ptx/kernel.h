// An entry of a module, ready to run: its names are resolved, and the functions that it calls are inlined.
#pragma once

#include <map>
#include <optional>
#include <string>
#include <vector>

#include "ptx/syntax.h"
#include "ptx/warp.h"

struct Instruction {
  enum Flow { next, branch, exit, barrier, cluster_barrier, collective };

  Flow flow = next;
  Action action;         // of `next` and `collective`
  u32 label = 0;         // of `branch`
  Register members = 0;  // of `collective`: the lanes that must arrive together
  std::optional<Register> guard;
  bool guard_negated = false;
  std::string text;
  u64 times_issued = 0;
};

// The first registers of every kernel. The first four have an x, a y and a z.
enum Special : Register { THREAD = 0, BLOCK_SIZE = 3, BLOCK = 6, GRID_SIZE = 9, LANE = 12, DISCARDED, SPECIALS };

struct Kernel {
  std::string name;
  std::vector<Instruction> code;
  std::vector<size_t> labels;  // where each stands in the code
  std::vector<Extent> parameters;
  std::map<u64, Register> constants;
  Register registers = SPECIALS;
  size_t parameter_bytes = 0;
  size_t shared_bytes = 0;
  size_t local_bytes = 0;
  u64 most_threads = 0;
  u64 blocks_of_cluster = 1;
};

// What the driver adds to a module.
struct Linkage {
  std::map<std::string, Extent> globals;
  std::map<std::string, std::function<void(const std::vector<u64>&)>> functions;
};

Kernel link(const Module& module, const std::string& entry, const Linkage& linkage);
