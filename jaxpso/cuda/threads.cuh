// How a block of THREADS threads shares the work of a run. A team of LANES neighbours takes a row.

#define ARRAY(T, name, size, start) T(&name)[size] = *reinterpret_cast<T(*)[size]>(start)
#define BARRIER() (THREADS == 32 ? __syncwarp() : __syncthreads())

template <int LANES> constexpr int team_size = LANES < THREADS ? LANES : THREADS;
template <int LANES> constexpr int teams = THREADS / team_size<LANES>;

HELPER u32 thread() {
  __builtin_assume(threadIdx.x < THREADS);
  return threadIdx.x;
}
template <int LANES> HELPER int lane() { return thread() % team_size<LANES>; }
template <int LANES> HELPER int team() { return thread() / team_size<LANES>; }

// Loops. The number of turns is the same constant in every thread, so the compiler drops each test that cannot fail.

#define PRAGMA(text) _Pragma(#text)
#define EACH_SHARE(item, count, own, sharers, unrolled)                                 \
  PRAGMA(unroll unrolled) for (int first = 0; first < count; first += sharers)          \
    if (const int item = first + own; count % sharers == 0 || item < count)
#define EACH_ROW(rows, LANES, unrolled) EACH_SHARE(row, rows, team<LANES>(), teams<LANES>, unrolled)
#define EACH_COLUMN(columns, LANES, unrolled) EACH_SHARE(column, columns, lane<LANES>(), team_size<LANES>, unrolled)
#define EACH_TURN(turns) for (int turn = 0; turn < turns; ++turn)

// A team that needs totals of its rows takes them in batches. It has the same rows as with EACH_ROW.

template <int ROWS, int LANES, int MOST> constexpr int batch_size =
    MOST >= 4 && ROWS > 2 * teams<LANES> ? 4 : MOST >= 2 && ROWS > teams<LANES> ? 2 : 1;

#define OWN_COLUMN(columns, LANES) if (const int column = lesser(lane<LANES>(), columns - 1); true)
#define EACH_BATCH(rows, LANES, unrolled)                             \
  if (constexpr int BATCH = batch_size<rows, LANES, unrolled>; true)  \
    PRAGMA(unroll 1) for (int batch = 0; batch < rows; batch += BATCH * teams<LANES>)
#define EACH_SLOT(slots) PRAGMA(unroll) for (int slot = 0; slot < (slots); ++slot)
#define ROW_IN_SLOT(rows, LANES, slot) \
  if (const int row = batch + (slot) * teams<LANES> + team<LANES>(); rows % (BATCH * teams<LANES>) == 0 || row < rows)
#define EACH_ROW_OF_BATCH(rows, LANES) EACH_SLOT(BATCH) ROW_IN_SLOT(rows, LANES, slot)
#define TOTALS(T, name, initial) \
  T name[BATCH];                 \
  EACH_SLOT(BATCH) name[slot] = initial

// Shuffles. Teams of one warp may have different numbers of rows, so each names only its own team.

template <int LANES> HELPER u32 team_mask() { return ~0u >> (32 - LANES) << (thread() % 32 / LANES * LANES); }

template <int LANES, int DISTANCE, class T> HELPER T from_across(T own) {
  return T(__shfl_xor_sync(team_mask<LANES>(), +own, DISTANCE, LANES));
}
template <class T> HELPER T from_lane(T own, int source) { return T(__shfl_sync(~0u, +own, source, 32)); }
template <int LANES, class T> HELPER T from_first(T own) { return T(__shfl_sync(team_mask<LANES>(), +own, 0, LANES)); }

#ifdef __CUDA_ARCH__
// For a float the intrinsics add three moves to the PTX. The assembler drops them, so they only falsify counts.
#define SHUFFLE(mode, operand)                                                           \
  f32 received;                                                                          \
  asm volatile("shfl.sync." mode ".b32 %0, %1, %2, %3, %4;"                              \
               : "=f"(received)                                                          \
               : "f"(own), "n"(operand), "n"((32 - LANES) << 8 | 31), "r"(team_mask<LANES>())); \
  return received
template <int LANES, int DISTANCE> HELPER f32 from_across(f32 own) { SHUFFLE("bfly", DISTANCE); }
template <int LANES> HELPER f32 from_first(f32 own) { SHUFFLE("idx", 0); }
#endif

// For a total whose terms commute. Lanes could still differ in the bits of a NaN, but a GPU has only one among floats.
template <int LANES, class T> HELPER T agreed(T total) { return from_first<LANES>(total); }
#ifdef __CUDA_ARCH__
template <int LANES> HELPER f32 agreed(f32 total) { return total; }
#endif

// While a lane has totals of several rows, one shuffle serves two: the lower half of the lanes goes on with the earlier
// row, and the upper half with the later. The terms meet in the same order as if each row were alone.

template <class T> struct Pair {
  T lower, upper;
};

template <int LANES, int HALF, class T, int BATCH> HELPER Pair<T> paired(const T (&totals)[BATCH], int slot) {
  constexpr int pairs = BATCH * HALF / LANES;
  if (pairs == 0) return {totals[0], from_across<LANES, HALF>(totals[0])};
  const T earlier = totals[slot], later = totals[slot + pairs];
  const bool is_upper = thread() & HALF;
  const T received = from_across<LANES, HALF>(is_upper ? earlier : later);
  return {is_upper ? received : earlier, is_upper ? later : received};
}

#define EACH_PAIR(LANES, HALF) EACH_SLOT(BATCH * HALF > LANES ? BATCH * HALF / LANES : 1)
#define OWN_SLOT(LANES) (lane<LANES>() / (LANES / BATCH))
#define ROW_OF_TOTAL(rows, LANES) if (lane<LANES>() % (LANES / BATCH) == 0) ROW_IN_SLOT(rows, LANES, OWN_SLOT(LANES))
#define FOR_TEAMS(LANES, totals, function) \
  EACH_SLOT(BATCH)                         \
  if (const auto total = function<LANES>(totals[slot]); slot == 0 || slot == OWN_SLOT(LANES)) totals[0] = total

template <int LANES> HELPER bool team_any(bool own) { return __any_sync(team_mask<LANES>(), own); }
template <int LANES> HELPER bool team_all(bool own) { return !team_any<LANES>(!own); }

HELPER i32 warp_least(i32 own) {
#if __CUDA_ARCH__ >= 800
  return __reduce_min_sync(~0u, own);
#else
  PRAGMA(unroll) for (int half = 16; half > 0; half /= 2) own = lesser(own, __shfl_xor_sync(~0u, own, half, 32));
  return own;
#endif
}

// Every lane gets the sum. From Ampere on it is one instruction.
template <int LANES> HELPER i32 team_sum(i32 own) {
#if __CUDA_ARCH__ >= 800
  return __reduce_add_sync(team_mask<LANES>(), own);
#else
  PRAGMA(unroll) for (int half = LANES / 2; half > 0; half /= 2)
    own += __shfl_xor_sync(team_mask<LANES>(), u32(own), half, LANES);
  return own;
#endif
}

// Every lane of a warp gets the least value, with NaN the least of all, and the least index among those that have it.
HELPER void take_first_least(f32& value, i32& index) {
  const i32 rank = value != value ? lowest<i32> : total_order(value + 0.0f);
  const bool is_least = rank == warp_least(rank);
  const i32 first = warp_least(is_least ? index : highest<i32>);
  value = from_lane(value, warp_least(is_least && index == first ? lane<32>() : 31));
  index = first;
}

// From the first warp to the others, with a barrier between the two calls.

__shared__ u64 handed_over[64];

template <class T> HELPER void hand_over(int place, T value) {
  if (THREADS > 32 && thread() == 0) *reinterpret_cast<T*>(handed_over + place) = value;
}
template <class T> HELPER void take_over(int place, T& value) {
  if (THREADS > 32) value = *reinterpret_cast<T*>(handed_over + place);
}
