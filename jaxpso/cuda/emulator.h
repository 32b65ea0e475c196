// The little of CUDA that a generated kernel uses, on one CPU thread.
//
// Each CUDA thread is a fiber. It runs as far as it can, to a barrier or a shuffle, and then hands over to its
// neighbour, upwards or downwards. A missing barrier thus shows as a wrong result in one order or the other.

#undef _FORTIFY_SOURCE  // it forbids a jump to another stack
#ifdef __APPLE__
#define _XOPEN_SOURCE 700
#endif
#include <math.h>
#include <setjmp.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>
#include <ucontext.h>

#include <utility>

#ifdef __SANITIZE_THREAD__
#include <sanitizer/tsan_interface.h>
#define FOR_TSAN(code) code
#else
#define FOR_TSAN(code)
#endif

#define __global__
#define __device__
#define __forceinline__ inline __attribute__((always_inline))
#define __noinline__
#define __launch_bounds__(...)
#define __align__(bytes) __attribute__((aligned(bytes)))
#define __shared__ static thread_local
#define __syncthreads() emulator::barrier<THREADS>(__LINE__)
#define __syncwarp() emulator::barrier<32>(__LINE__)
#define __builtin_assume(condition)
#define __shfl_sync(mask, value, source, lanes) emulator::shuffled(mask, value, source, lanes, __LINE__)
#define __shfl_xor_sync(mask, value, distance, lanes) \
  emulator::shuffled(mask, value, threadIdx.x % lanes ^ distance, lanes, __LINE__)
#define __any_sync(mask, value) emulator::any(mask, value, __LINE__)
#define __popcll __builtin_popcountll
#define __clzll(x) ((x) ? __builtin_clzll(x) : 64)
#define threadIdx (emulator::Coordinate{emulator::current_thread()})
#define blockIdx (emulator::Coordinate{emulator::block->number})
#define UNWATCHED __attribute__((no_sanitize("thread"), noinline))

namespace emulator {

constexpr int HOST = THREADS, END = -1;
constexpr size_t STACK_BYTES = 256 * 1024;

struct Coordinate {
  unsigned x;
};

struct Fiber {
  ucontext_t context;
  jmp_buf place;
  bool started;
  int line;  // at which it waits
  int source;
  uint64_t offered, received;
  long barriers[2];  // passed by its warp alone, and by the block
  void* for_tsan;
};

struct Block {
  Fiber fibers[THREADS + 1];
  int current;
  unsigned number;
  bool backwards, diverged;
  void (*kernel)(void**);
  void** arguments;
};

static thread_local Block* block;

UNWATCHED static unsigned current_thread() { return block->current; }

UNWATCHED static void switch_to(int next) {
  Fiber &from = block->fibers[block->current], &to = block->fibers[next];
  block->current = next;
#if defined(__SANITIZE_THREAD__) || defined(__SANITIZE_ADDRESS__)
  FOR_TSAN(__tsan_switch_to_fiber(to.for_tsan, __tsan_switch_to_fiber_no_sync));
  swapcontext(&from.context, &to.context);
#else  // `swapcontext` makes a system call each time
  if (_setjmp(from.place)) return;
  if (std::exchange(to.started, true)) _longjmp(to.place, 1);
  setcontext(&to.context);
#endif
}

// Returns once the thread's whole team has come to this line. True for the first to return.
UNWATCHED static bool meet(int lanes, int line) {
  const int thread = block->current, first = thread / lanes * lanes;
  block->fibers[thread].line = line;
  switch_to(first + (thread + (block->backwards ? lanes - 1 : 1)) % lanes);
  if (thread != first + (block->backwards ? lanes - 1 : 0)) return false;
  for (int other = first; other < first + lanes; ++other) block->diverged |= block->fibers[other].line != line;
  if (block->diverged) switch_to(HOST);
  return true;
}

// Of the whole block, or of its first warp.
template <int LANES> UNWATCHED static void barrier(int line) {
  // Two tokens take turns, or a slow thread would also be ordered after what a quick one does next.
  [[maybe_unused]] static long tokens[2];
  [[maybe_unused]] long* const token = tokens + block->fibers[block->current].barriers[LANES == THREADS]++ % 2;
  FOR_TSAN(__tsan_release(token));
  meet(LANES, line);
  FOR_TSAN(__tsan_acquire(token));
}

// As on a GPU, a shuffle orders no access to memory.
UNWATCHED static uint64_t exchanged(unsigned mask, uint64_t bits, int source, int lanes, int line) {
  const int thread = block->current, first = thread / lanes * lanes;
  Fiber* const fibers = block->fibers;
  block->diverged |= mask != (uint64_t(1) << lanes) - 1 << first % 32;
  fibers[thread].offered = bits;
  fibers[thread].source = first + source;
  if (meet(lanes, line))
    for (int other = first; other < first + lanes; ++other)
      fibers[other].received = fibers[fibers[other].source].offered;
  return fibers[thread].received;
}

template <class T> static T shuffled(unsigned mask, T value, int source, int lanes, int line) {
  uint64_t bits = 0;
  memcpy(&bits, &value, sizeof value);
  bits = exchanged(mask, bits, source, lanes, line);
  memcpy(&value, &bits, sizeof value);
  return value;
}

static bool any(unsigned mask, bool value, int line) {
  const int lanes = __builtin_popcount(mask);
  for (int half = lanes / 2; half > 0; half /= 2)
    value |= shuffled(mask, value, current_thread() % lanes ^ half, lanes, line);
  return value;
}

UNWATCHED static void thread_main() {
  FOR_TSAN(__tsan_acquire(block->fibers + HOST));
  block->kernel(block->arguments);
  FOR_TSAN(__tsan_release(block->fibers + HOST - 1));
  meet(THREADS, END);
  switch_to(HOST);
}

UNWATCHED static void run_block(char* stacks) {
  for (int thread = 0; thread < THREADS; ++thread) {
    Fiber& fiber = block->fibers[thread];
    fiber.started = false;
    getcontext(&fiber.context);
    fiber.context.uc_stack.ss_sp = stacks + thread * STACK_BYTES;
    fiber.context.uc_stack.ss_size = STACK_BYTES;
    makecontext(&fiber.context, thread_main, 0);
  }
  FOR_TSAN(__tsan_release(block->fibers + HOST));
  switch_to(block->backwards ? THREADS - 1 : 0);
  FOR_TSAN(__tsan_acquire(block->fibers + HOST - 1));
}

template <class... Pointers, size_t... PLACES>
static void call(void (*kernel)(Pointers...), void** arguments, std::index_sequence<PLACES...>) {
  kernel(static_cast<Pointers>(arguments[PLACES])...);
}

template <class... Pointers> static void call(void (*kernel)(Pointers...), void** arguments) {
  call(kernel, arguments, std::index_sequence_for<Pointers...>());
}

// False if the threads of a block went different ways.
UNWATCHED static bool launch(void (*kernel)(void**), void** arguments, unsigned blocks, bool backwards, void* shared,
                             size_t shared_bytes) {
  block = new Block{{}, HOST, 0, backwards, false, kernel, arguments};
  block->fibers[HOST].started = true;
  FOR_TSAN(for (Fiber& fiber : block->fibers) fiber.for_tsan =
               &fiber == block->fibers + HOST ? __tsan_get_current_fiber() : __tsan_create_fiber(0));
  char* const stacks = new char[THREADS * STACK_BYTES];
  for (; block->number < blocks && !block->diverged; ++block->number) {
    memset(shared, 0xff, shared_bytes);  // NaN, so that reading what was never written shows
    run_block(stacks);
  }
  const bool kept_together = !block->diverged;
  delete[] stacks;
  delete block;
  return kept_together;
}

}  // namespace emulator

#define LAUNCHER                                                                                          \
  extern "C" bool launch(void** arguments, unsigned blocks, bool backwards) {                             \
    const auto kernel = [](void** arguments) { emulator::call(jaxpso_runs, arguments); };                 \
    return emulator::launch(kernel, arguments, blocks, backwards, shared, sizeof shared);                 \
  }
