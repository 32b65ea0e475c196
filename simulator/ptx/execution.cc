#include "ptx/execution.h"

#include <algorithm>
#include <cfenv>
#include <deque>
#include <utility>

namespace {

constexpr u8 UNWRITTEN = 0xff;  // NaN or -1, so that reading what was never written shows

// Lanes that stand at the same instruction.
struct Group {
  size_t place;
  Lanes lanes;
  bool blocked = false;  // it waits for other lanes, at a barrier or a collective
};

// Lanes that have parted meet again, because those that are furthest behind always go first.
class WarpRunner {
 public:
  Warp warp;
  std::vector<Group> groups;  // of the lanes that have not left, by their place

  Lanes living() const {
    Lanes lanes = 0;
    for (const Group& group : groups) lanes |= group.lanes;
    return lanes;
  }

  // Runs until no lane can go on. Returns the number of instructions issued.
  u64 advance(Kernel& kernel) {
    u64 issued = 0;
    while (true) {
      const auto first = std::ranges::find(groups, false, &Group::blocked);
      if (first == groups.end()) return issued;
      const Group group = *first;
      const auto following = groups.erase(first);
      issued += run(kernel, group, following == groups.end() ? kernel.code.size() : following->place);
    }
  }

 private:
  // Runs one group until it reaches the next, jumps or has to wait.
  u64 run(Kernel& kernel, Group group, size_t meeting) {
    for (size_t place = group.place; place < meeting; ++place) {
      Instruction& instruction = kernel.code[place];
      ++instruction.times_issued;
      const Lanes active = instruction.guard ? group.lanes & passing_guard(instruction) : group.lanes;
      if (!active) continue;
      if (instruction.flow == Instruction::next) {
        act(instruction, active);
        continue;
      }
      Lanes held = active;
      if (instruction.flow == Instruction::collective) {
        held = lacking_members(instruction, active, group.lanes | living());
        if (held != active) act(instruction, active & ~held);
        if (!held) continue;
      }
      join({place + 1, group.lanes & ~held});
      if (instruction.flow == Instruction::branch) join({kernel.labels[instruction.label], held});
      else if (instruction.flow == Instruction::exit) retry_collectives(kernel);
      else join({place, held, true});
      return place + 1 - group.place;
    }
    join({meeting, group.lanes});
    return meeting - group.place;
  }

  void act(const Instruction& instruction, Lanes active) try {
    instruction.action(warp, active);
  } catch (const Fault& fault) {
    throw fault.in("`" + instruction.text + "`");
  }

  Lanes passing_guard(const Instruction& instruction) const {
    const Row& guard = warp.registers[*instruction.guard];
    Lanes lanes = 0;
    for (int lane = 0; lane < WARP; ++lane) lanes |= Lanes(guard[lane] & 1) << lane;
    return instruction.guard_negated ? ~lanes : lanes;
  }

  // The lanes whose mask names one that is alive and not here.
  Lanes lacking_members(const Instruction& instruction, Lanes active, Lanes alive) const {
    Lanes lacking = 0;
    for_each_lane(active, [&](int lane) {
      const Lanes members = warp.registers[instruction.members][lane];
      if (!has_lane(members, lane))
        throw Fault(Fault::divergence, "a thread is not in its own mask").in("`" + instruction.text + "`");
      if (members & alive & ~active) lacking |= 1u << lane;
    });
    return lacking;
  }

  // No collective waits for lanes that have left.
  void retry_collectives(const Kernel& kernel) {
    for (Group& group : groups)
      if (kernel.code[group.place].flow == Instruction::collective) group.blocked = false;
  }

  void join(Group group) {
    if (!group.lanes) return;
    const auto there = std::ranges::lower_bound(groups, group.place, {}, &Group::place);
    if (there == groups.end() || there->place != group.place) {
      groups.insert(there, group);
      return;
    }
    there->lanes |= group.lanes;
    there->blocked = group.blocked;
  }
};

class BlockRunner {
 public:
  BlockRunner(Kernel& kernel, Launch& launch, Traffic& traffic)
      : kernel_(kernel),
        launch_(launch),
        traffic_(traffic),
        shared_(kernel.shared_bytes + launch.dynamic_shared_bytes),
        runners_((threads() + WARP - 1) / WARP) {
    for (size_t number = 0; number < runners_.size(); ++number) prepare(runners_[number].warp, number * WARP);
  }

  void begin(u64 block) {
    std::ranges::fill(shared_, UNWRITTEN);
    for (size_t number = 0; number < runners_.size(); ++number) {
      WarpRunner& runner = runners_[number];
      for (int lane = 0; lane < WARP; ++lane) set_coordinates(runner.warp, lane, BLOCK, block, launch_.grid);
      runner.groups = {{0, lanes_of(number)}};
    }
  }

  struct Stretch {
    u64 path;
    bool has_ended;
  };

  // Runs to the next barrier of the cluster, or to the end.
  Stretch run(Counts& counts) {
    for (u64 path = 0;;) {
      path += run_to_barrier(counts);
      const Instruction::Flow passed = pass_barrier();
      if (passed != Instruction::exit) ++counts.barriers;
      if (passed != Instruction::barrier) return {path, passed == Instruction::exit};
    }
  }

 private:
  u64 threads() const { return volume(launch_.block); }
  Lanes lanes_of(size_t number) const { return ALL_LANES >> (WARP - std::min<u64>(threads() - number * WARP, WARP)); }

  static void set_coordinates(Warp& warp, int lane, Register first, u64 number, const Size& size) {
    for (int axis = 0; axis < 3; ++axis) {
      warp.registers[first + axis][lane] = number % size[axis];
      number /= size[axis];
    }
  }

  void prepare(Warp& warp, u64 first_thread) {
    warp.registers.resize(kernel_.registers);
    std::memset(warp.registers.data(), UNWRITTEN, kernel_.registers * sizeof(Row));
    for (const auto& [bits, number] : kernel_.constants) warp.registers[number].fill(bits);
    for (int axis = 0; axis < 3; ++axis) {
      warp.registers[BLOCK_SIZE + axis].fill(launch_.block[axis]);
      warp.registers[GRID_SIZE + axis].fill(launch_.grid[axis]);
    }
    for (int lane = 0; lane < WARP; ++lane) {
      warp.registers[LANE][lane] = lane;
      set_coordinates(warp, lane, THREAD, first_thread + lane, launch_.block);
    }
    warp.local.assign(WARP * kernel_.local_bytes, UNWRITTEN);
    warp.shared = std::span(shared_).first(kernel_.shared_bytes);
    warp.dynamic_shared = std::span(shared_).last(launch_.dynamic_shared_bytes);
    warp.parameters = launch_.parameters;
    warp.find_allocation = launch_.find_allocation;
    warp.traffic = &traffic_;
  }

  // Returns what the slowest warp issued.
  u64 run_to_barrier(Counts& counts) {
    u64 longest = 0;
    for (size_t turn = 0; turn < runners_.size(); ++turn) {
      WarpRunner& runner = runners_[launch_.backwards ? runners_.size() - 1 - turn : turn];
      const u64 issued = runner.advance(kernel_);
      counts.instructions += issued;
      counts.bank_conflicts += std::exchange(runner.warp.bank_conflicts, 0);
      longest = std::max(longest, issued);
    }
    return longest;
  }

  // Returns `exit` if every thread has left. Otherwise all of them must stand at the same barrier.
  Instruction::Flow pass_barrier() {
    const auto waiting = std::ranges::find_if(runners_, [](const WarpRunner& runner) { return runner.living(); });
    if (waiting == runners_.end()) return Instruction::exit;
    const size_t place = waiting->groups.front().place;
    const std::string text = "`" + kernel_.code[place].text + "`";
    if (kernel_.code[place].flow == Instruction::collective)
      throw Fault(Fault::divergence, "some threads of a mask never arrive").in(text);
    for (size_t number = 0; number < runners_.size(); ++number) {
      std::vector<Group>& groups = runners_[number].groups;
      if (groups.empty() || groups.front().place != place || groups.front().lanes != lanes_of(number))
        throw Fault(Fault::divergence, "a divergent barrier: some threads of the block never arrive").in(text);
      groups = {{place + 1, lanes_of(number)}};
    }
    return kernel_.code[place].flow;
  }

  Kernel& kernel_;
  Launch& launch_;
  Traffic& traffic_;
  std::vector<u8> shared_;
  std::vector<WarpRunner> runners_;
};

// The blocks take turns between the barriers that they share. Returns the path.
u64 run_cluster(std::deque<BlockRunner>& blocks, u64 first, bool backwards, Counts& counts) {
  for (size_t number = 0; number < blocks.size(); ++number)
    blocks[number].begin(first + (backwards ? blocks.size() - 1 - number : number));
  u64 path = 0;
  for (bool has_ended = false; !has_ended;) {
    u64 longest = 0;
    has_ended = true;
    for (BlockRunner& block : blocks) {
      const BlockRunner::Stretch stretch = block.run(counts);
      longest = std::max(longest, stretch.path);
      has_ended &= stretch.has_ended;
    }
    path += longest;
  }
  return path;
}

// The caller may be one of XLA's threads, which flush subnormal numbers to zero.
class DefaultArithmetic {
 public:
  DefaultArithmetic() {
    std::fegetenv(&callers_);
    std::fesetenv(FE_DFL_ENV);
  }
  ~DefaultArithmetic() { std::fesetenv(&callers_); }

 private:
  std::fenv_t callers_;
};

}  // namespace

Counts execute(Kernel& kernel, Launch launch) try {
  const u64 threads = volume(launch.block);
  const bool has_whole_clusters = volume(launch.grid) > 0 && launch.grid[0] % kernel.blocks_of_cluster == 0;
  if (threads == 0 || threads > kernel.most_threads || !has_whole_clusters)
    throw Fault(Fault::bad_launch, "a launch of " + std::to_string(volume(launch.grid)) + " blocks of " +
                                       std::to_string(threads) + " threads is not allowed");
  const DefaultArithmetic arithmetic;
  Traffic traffic;
  std::deque<BlockRunner> cluster;
  while (cluster.size() < kernel.blocks_of_cluster) cluster.emplace_back(kernel, launch, traffic);
  Counts counts;
  for (u64 first = 0; first < volume(launch.grid); first += cluster.size())
    counts.path = std::max(counts.path, run_cluster(cluster, first, launch.backwards, counts));
  counts.bytes = traffic.bytes();
  return counts;
} catch (const Fault& fault) {
  throw fault.in("the kernel " + kernel.name);
}
