// V8 has no call that seeds `Math.random` anew. It keeps an index, a state of 16 bytes and a cache of 64 numbers side by
// side in the context (src/objects/contexts.h, src/numbers/math-random.cc). The number just drawn shows which they are.
#include "forkoff.h"

#include <fcntl.h>
#include <string.h>
#include <sys/random.h>
#include <unistd.h>

enum { CACHE_LENGTH = 64, STATE_BYTES = 16, MOST_SLOTS = 1024 };
/** An array starts with its map and its length. */
enum { HEADER_WORDS = 2 };

/** Through the kernel, so that a wrong guess at the layout is an error and no crash. An address has 1 added. */
static bool peek(int memory, uintptr_t tagged, void *to, size_t bytes) {
  return tagged & 1 && pread(memory, to, bytes, (off_t)(tagged - 1)) == (ssize_t)bytes;
}

/** It is a small integer in the upper half of its word, or from V8 14 on a plain one in the lower half. */
static size_t length_in(uintptr_t word) { return (uint32_t)word ? (uint32_t)word : word >> 32; }

static bool are_the_three(int memory, const uintptr_t *slots, double drawn) {
  uintptr_t index = slots[0] >> 32;
  uintptr_t state[HEADER_WORDS];
  uintptr_t cache[HEADER_WORDS + CACHE_LENGTH];
  return (uint32_t)slots[0] == 0 && index <= CACHE_LENGTH && peek(memory, slots[1], state, sizeof state) &&
         peek(memory, slots[2], cache, sizeof cache) && length_in(state[1]) == STATE_BYTES && length_in(cache[1]) == CACHE_LENGTH &&
         index < CACHE_LENGTH && memcmp(&cache[HEADER_WORDS + index], &drawn, sizeof drawn) == 0;
}

/** Gives the place of the index among the context's words; 0 if it is not found. */
static size_t search(int memory, uintptr_t context, double drawn) {
  uintptr_t slots[MOST_SLOTS];
  if (!peek(memory, context, slots, HEADER_WORDS * sizeof *slots)) return 0;
  size_t words = HEADER_WORDS + length_in(slots[1]);
  if (words > MOST_SLOTS || !peek(memory, context, slots, words * sizeof *slots)) return 0;
  for (size_t at = HEADER_WORDS; at + 2 < words; at++)
    if (are_the_three(memory, &slots[at], drawn)) return at;
  return 0;
}

bool find_random(double drawn, bool renews) {
  uintptr_t context = *v8_current_context(v8_current_isolate());
  int memory = open("/proc/self/mem", O_RDONLY | O_CLOEXEC);
  if (memory < 0) return fail("/proc/self/mem");
  size_t at = search(memory, context, drawn);
  close(memory);
  if (at == 0) return refuse("the state of Math.random is not where V8 used to keep it");
  if (!renews) return true;
  uintptr_t *slots = (uintptr_t *)(context - 1);
  // With an index of 0, the cache is filled again from the state.
  slots[at] = 0;
  return getrandom((uintptr_t *)(slots[at + 1] - 1) + HEADER_WORDS, STATE_BYTES, 0) == STATE_BYTES || fail("getrandom");
}
