// The types of a generated kernel, and its helpers for arithmetic. It includes no header, so that NVRTC needs none.

typedef signed char i8;
typedef short i16;
typedef int i32;
typedef long long i64;
typedef unsigned char u8;
typedef unsigned short u16;
typedef unsigned int u32;
typedef unsigned long long u64;
typedef float f32;
typedef double f64;

#define HELPER static __device__ __forceinline__

// Arithmetic that C++ leaves undefined or defines in another way than XLA.

template <int BYTES> struct Words;
template <> struct Words<1> { typedef u8 Plain; typedef i8 Signed; };
template <> struct Words<2> { typedef u16 Plain; typedef i16 Signed; };
template <> struct Words<4> { typedef u32 Plain; typedef i32 Signed; };
template <> struct Words<8> { typedef u64 Plain; typedef i64 Signed; };
template <class T> using Unsigned = typename Words<sizeof(T)>::Plain;
template <class T> using Signed = typename Words<sizeof(T)>::Signed;

template <class T> constexpr u32 width = 8 * sizeof(T);
template <class T> constexpr bool has_sign = T(-1) < T(1);
template <class T> constexpr T highest = T(~0ull >> (64 - width<T> + has_sign<T>));
template <class T> constexpr T lowest = T(~highest<T>);

template <class To, class From> HELPER To bits_as(From from) {
  To to;
  memcpy(&to, &from, sizeof to);
  return to;
}

template <class T> HELPER Unsigned<T> unsigned_bits(T x) { return Unsigned<T>(x); }
template <class T> HELPER T greater(T a, T b) { return (a > b) | (a != a) ? a : b; }
template <class T> HELPER T lesser(T a, T b) { return (a < b) | (a != a) ? a : b; }
template <class T> HELPER i32 clamped(T x, i32 most) {
  return x < T(1) ? 0 : unsigned_bits(x) < u32(most) ? i32(x) : most;
}
HELPER i32 clamped(i32 x, i32 most) { return lesser(greater(x, 0), most); }

template <class T> HELPER bool overflows(T a, T b) { return has_sign<T> && a == lowest<T> && b == T(-1); }
template <class T> HELPER T quotient(T a, T b) { return b == 0 ? T(-1) : overflows(a, b) ? a : T(a / b); }
template <class T> HELPER T whole_remainder(T a, T b) { return b == 0 ? a : overflows(a, b) ? T(0) : T(a % b); }
template <class T> HELPER T whole_power(T base, T exponent) {
  if (has_sign<T> && Signed<T>(exponent) < 0) return base == 1 || base == T(-1) ? (exponent & 1 ? base : T(1)) : T(0);
  u64 power = 1;
  for (u64 square = base, rest = exponent; rest; rest /= 2, square *= square) power *= rest & 1 ? square : 1;
  return T(power);
}

template <class T> HELPER T shifted_left(T x, T by) {
  return unsigned_bits(by) < width<T> ? T(unsigned_bits(x) + 0u << by) : T(0);
}
template <class T> HELPER T shifted_right(T x, T by) {
  return unsigned_bits(by) < width<T> ? T(unsigned_bits(x) >> by) : T(0);
}
template <class T> HELPER T shifted_right_with_sign(T x, T by) {
  return T(Signed<T>(x) >> (unsigned_bits(by) < width<T> ? u32(by) : width<T> - 1));
}
template <class T> HELPER T leading_zeros(T x) { return T(__clzll(unsigned_bits(x)) - (64 - width<T>)); }

template <class T, class Float> HELPER T truncated(Float x) {
  return x != x ? T(0) : x <= Float(lowest<T>) ? lowest<T> : x >= Float(highest<T>) ? highest<T> : T(x);
}

// Integers in the order -NaN, -infinity, ..., -0, 0, ..., infinity, NaN.
template <class Float> HELPER Signed<Float> total_order(Float x) {
  const Signed<Float> bits = bits_as<Signed<Float>>(x);
  return bits < 0 ? bits ^ highest<Signed<Float>> : bits;
}

// What a GPU does in one instruction.

HELPER f32 fused(f32 a, f32 b, f32 c) { return fmaf(a, b, c); }
HELPER f64 fused(f64 a, f64 b, f64 c) { return fma(a, b, c); }

#define INSTRUCTION(T, result, text, ...)  \
  T found;                                 \
  asm(text : result(found) : __VA_ARGS__); \
  return found

#if __CUDA_ARCH__ >= 800
HELPER f32 greater(f32 a, f32 b) { INSTRUCTION(f32, "=f", "max.NaN.f32 %0, %1, %2;", "f"(a), "f"(b)); }
HELPER f32 lesser(f32 a, f32 b) { INSTRUCTION(f32, "=f", "min.NaN.f32 %0, %1, %2;", "f"(a), "f"(b)); }
#endif

#ifdef __CUDA_ARCH__
template <> __device__ __forceinline__ i32 truncated<i32>(f32 x) { return __float2int_rz(x); }
HELPER u32 odd_bits(u32 a, u32 b, u32 c) {
  INSTRUCTION(u32, "=r", "lop3.b32 %0, %1, %2, %3, 0x96;", "r"(a), "r"(b), "r"(c));
}
// Read as a float, a whole number below 2^24 is that number times 2^-149.
HELPER f32 fraction(u32 whole) { INSTRUCTION(f32, "=f", "mul.rn.f32 %0, %1, 0f7E000000;", "r"(whole)); }
#else
HELPER u32 odd_bits(u32 a, u32 b, u32 c) { return a ^ b ^ c; }
HELPER f32 fraction(u32 whole) { return f32(whole) * 0x1p-24f; }
#endif
