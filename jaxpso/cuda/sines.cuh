// sin(x + QUARTER_TURNS pi / 2). `sines.py` fills in the numbers.

template <int QUARTER_TURNS> HELPER f64 sine(f64 x) { return QUARTER_TURNS ? cos(x) : sin(x); }
static __device__ __noinline__ f32 sine_by_library(f32 x, int quarter_turns) {
  return quarter_turns ? cosf(x) : sinf(x);
}

// NVIDIA's converts to an integer and back, which is slow, and brings its long code for huge arguments to every call.
// This is PTX because NVRTC would put the two series in branches, where the lanes part.
template <int QUARTER_TURNS> HELPER f32 sine(f32 x) {
#ifdef __CUDA_ARCH__
  f32 value;
  // Beside this offset a whole number fills the lowest bits. The last picks the series, and the next the sign.
  constexpr f32 offset = 0x1.8p23f + QUARTER_TURNS;
  asm("{ .reg .b32 shifted, turns, rest, square, cube, series, bit; .reg .pred is_set;\n"
      "fma.rn.f32 shifted, %1, $quarter_turns_a_radian, %2;\n"
      "sub.rn.f32 turns, shifted, %2;\n"
      "fma.rn.f32 rest, turns, $less_half_pi_0, %1;\n"
      "fma.rn.f32 rest, turns, $less_half_pi_1, rest;\n"
      "fma.rn.f32 rest, turns, $less_half_pi_2, rest;\n"
      "mul.rn.f32 square, rest, rest;\n"
      "fma.rn.f32 series, square, $sine_2, $sine_1;\n"
      "fma.rn.f32 series, series, square, $sine_0;\n"
      "fma.rn.f32 cube, square, rest, 0f00000000;\n"
      "fma.rn.f32 %0, series, cube, rest;\n"
      "fma.rn.f32 series, square, $cosine_3, $cosine_2;\n"
      "fma.rn.f32 series, series, square, $cosine_1;\n"
      "fma.rn.f32 series, series, square, $cosine_0;\n"
      "and.b32 bit, shifted, 1;\n"
      "setp.ne.u32 is_set, bit, 0;\n"
      "@is_set fma.rn.f32 %0, series, square, 0f3F800000;\n"
      "shl.b32 bit, shifted, 30;\n"
      "lop3.b32 %0, %0, bit, 0x80000000, 0x78; }"  // a ^ (b & c)
      : "=f"(value)
      : "f"(x), "f"(offset));
  if (fabsf(x) > 0x1p15f) value = sine_by_library(x, QUARTER_TURNS);
  return value;
#else
  return sine_by_library(x, QUARTER_TURNS);
#endif
}
