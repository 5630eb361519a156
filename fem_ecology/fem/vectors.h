/* Arithmetic on as many nodes at once as this processor's registers hold. For GCC and Clang. */

#include <math.h>
#include <stdint.h>
#include <string.h>
#if defined(__x86_64__)
#include <xmmintrin.h>
#endif

#if defined(__AVX512F__)
#define LANES 8
#elif defined(__AVX__)
#define LANES 4
#else
#define LANES 2
#endif

typedef double vec __attribute__((vector_size(8 * LANES)));
typedef double loose_vec __attribute__((vector_size(8 * LANES), aligned(8)));
typedef int64_t mask __attribute__((vector_size(8 * LANES)));

#define INLINE static inline __attribute__((always_inline))
#define APART static __attribute__((noinline))
#define EACH_LANE for (int lane = 0; lane < LANES; lane++)

INLINE vec all(double a) { return a - (vec){0}; }
INLINE vec load(const double *from) { return *(const loose_vec *)from; }
INLINE vec pick(mask m, vec a, vec b) { return (vec)((m & (mask)a) | (~m & (mask)b)); }
INLINE int any(mask m) { int64_t found = 0; EACH_LANE found |= m[lane]; return found != 0; }
INLINE double greatest(vec a) { double top = a[0]; EACH_LANE top = a[lane] > top ? a[lane] : top; return top; }

INLINE vec v_add(vec a, vec b) { return a + b; }
INLINE vec v_sub(vec a, vec b) { return a - b; }
INLINE vec v_mul(vec a, vec b) { return a * b; }
INLINE vec v_div(vec a, vec b) { return a / b; }
INLINE vec v_neg(vec a) { return -a; }
INLINE vec v_abs(vec a) { return (vec)((mask)a & INT64_MAX); }
#if defined(__AVX__) /* compilers make three instructions of the plain form */
INLINE vec v_min(vec a, vec b) { vec c; __asm__("vminpd %2, %1, %0" : "=v"(c) : "v"(a), "v"(b)); return c; }
INLINE vec v_max(vec a, vec b) { vec c; __asm__("vmaxpd %2, %1, %0" : "=v"(c) : "v"(a), "v"(b)); return c; }
#else
INLINE vec v_min(vec a, vec b) { return pick((mask)(a < b), a, b); }
INLINE vec v_max(vec a, vec b) { return pick((mask)(a > b), a, b); }
#endif
INLINE vec v_where(vec condition, vec a, vec b) { return pick((mask)(condition != 0), a, b); }
INLINE vec v_finite(vec a) { return pick((mask)(v_abs(a) < (double)INFINITY), a, all(0)); }

#define COMPARISON(name, sign) INLINE vec name(vec a, vec b) { return pick((mask)(a sign b), all(1), all(0)); }
COMPARISON(v_lt, <) COMPARISON(v_le, <=) COMPARISON(v_gt, >)
COMPARISON(v_ge, >=) COMPARISON(v_eq, ==) COMPARISON(v_ne, !=)

#define FUNCTION(name) static inline vec v_##name(vec a) { EACH_LANE a[lane] = name(a[lane]); return a; }
FUNCTION(exp) FUNCTION(log) FUNCTION(sqrt) FUNCTION(sin) FUNCTION(cos) FUNCTION(tanh)

static inline vec v_pow(vec a, vec b) {
  if (b[0] >= 0 && b[0] <= 8 && !any((mask)(b != (double)(int)b[0]))) {
    vec product = all(1);
    for (int n = (int)b[0]; n > 0; n--) product *= a;
    return product;
  }
  EACH_LANE a[lane] = pow(a[lane], b[lane]);
  return a;
}

/* Densities far ahead of a front become subnormal, and arithmetic on those is slow. */
#if defined(__x86_64__)
INLINE uint64_t get_float_mode(void) { return _mm_getcsr(); }
INLINE void set_float_mode(uint64_t mode) { _mm_setcsr((unsigned)mode); }
#define FLUSH_TO_ZERO 0x8040
#elif defined(__aarch64__)
INLINE uint64_t get_float_mode(void) { uint64_t mode; __asm__ volatile("mrs %0, fpcr" : "=r"(mode)); return mode; }
INLINE void set_float_mode(uint64_t mode) { __asm__ volatile("msr fpcr, %0" : : "r"(mode) : "memory"); }
#define FLUSH_TO_ZERO (1 << 24)
#else
INLINE uint64_t get_float_mode(void) { return 0; }
INLINE void set_float_mode(uint64_t mode) { (void)mode; }
#define FLUSH_TO_ZERO 0
#endif
#define FLUSHED(call) { uint64_t mode = get_float_mode(); set_float_mode(mode | FLUSH_TO_ZERO); call; set_float_mode(mode); }
