/* Starts a replay on QEMU's MPS2 AN500 board, and measures each call of the function MEASURED.
 *
 * The linker sends those calls here (--wrap). Under -icount shift=0 an instruction lasts 1 ns, and
 * the board's timer counts down at 25 MHz. Files and output go through semihosting.
 */
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>

#define INSTRUCTIONS_PER_TICK 40ULL
#define TIMER ((volatile uint32_t *)0x40000000) /* control, value, reload */
#define COPROCESSOR_ACCESS (*(volatile uint32_t *)0xE000ED88)
#define PAINTED_WORDS 16384
#define PAINT 0xA5C35A3CU
#define JOIN(a, b) a##b
#define NAMED(prefix, name) JOIN(prefix, name)

void _start(void);
int NAMED(__real_, MEASURED)(const void *data, void *out);

static void reset(void) {
  COPROCESSOR_ACCESS |= 0xFU << 20; /* the floating-point unit */
  __asm__ volatile("dsb; isb");
  _start();
}

static void fault(void) { _Exit(3); }

/* The first stack, which the C library then moves, and the handlers. */
__attribute__((section(".vectors"), used)) void (*const vectors[])(void) = {
    (void (*)(void))0x20400000, reset, fault, fault, fault, fault, fault};

__attribute__((constructor)) static void open_recording(void) {
  if (!freopen("flight.txt", "r", stdin)) exit(2);
}

int NAMED(__wrap_, MEASURED)(const void *data, void *out) {
  volatile uint32_t *top;
  int words = PAINTED_WORDS;
  __asm__ volatile("mov %0, sp" : "=r"(top));
  for (int k = 1; k <= PAINTED_WORDS; k++) top[-k] = PAINT;
  TIMER[2] = TIMER[1] = UINT32_MAX, TIMER[0] = 1;
  const uint32_t before = TIMER[1];
  const int status = NAMED(__real_, MEASURED)(data, out);
  const uint32_t ticks = before - TIMER[1];
  while (words && top[-words] == PAINT) words--;
  printf("# %.0f %d\n", (double)(INSTRUCTIONS_PER_TICK * ticks), 4 * words);
  return status;
}
