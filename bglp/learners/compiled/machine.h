/* What differs between compilers and kinds of CPU, other than the width of a vector. */
#pragma once
#include <stdint.h>

#define TEXT(x) #x
#define VERSION(major, minor) TEXT(major) "." TEXT(minor)
#if defined(__clang__)
#define COMPILER "Clang " VERSION(__clang_major__, __clang_minor__)
#else
#define COMPILER "GCC " VERSION(__GNUC__, __GNUC_MINOR__)
#endif

#if defined(__AVX512F__)
#define INSTRUCTIONS "AVX-512"
#elif defined(__AVX2__)
#define INSTRUCTIONS "AVX2"
#elif defined(__AVX__)
#define INSTRUCTIONS "AVX"
#elif defined(__SSE2__)
#define INSTRUCTIONS "SSE2"
#elif defined(__ARM_NEON)
#define INSTRUCTIONS "NEON"
#else
#define INSTRUCTIONS "portable"
#endif

#if defined(__SSE2__)
#include <xmmintrin.h>
#define FLUSH_TO_ZERO 0x8040
static uint64_t float_mode(void) {
    return _mm_getcsr();
}
static void set_float_mode(uint64_t mode) {
    _mm_setcsr(mode);
}
#elif defined(__aarch64__)
#define FLUSH_TO_ZERO (1 << 24)
static uint64_t float_mode(void) {
    uint64_t mode;
    __asm__ volatile("mrs %0, fpcr" : "=r"(mode));
    return mode;
}
static void set_float_mode(uint64_t mode) {
    __asm__ volatile("msr fpcr, %0" : : "r"(mode));
}
#else
#define FLUSH_TO_ZERO 0
static uint64_t float_mode(void) {
    return 0;
}
static void set_float_mode(uint64_t mode) {
}
#endif

/* Vanishing gradients and idle moments are slow otherwise. Returns the mode to go back to. */
static uint64_t flush_denormals(void) {
    uint64_t mode = float_mode();
    set_float_mode(mode | FLUSH_TO_ZERO);
    return mode;
}
