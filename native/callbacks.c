// Node drops its callbacks while a flag is off, as it is when a worker thread is ended (`can_call_into_js_` in src/env.h).
// With the flag on, it aborts in some if V8 is terminating, and repeats others without end. No public call turns it on again.
#include "forkoff.h"

#include <malloc.h>

unsigned char *node_environment(const uintptr_t *context) __asm__("_ZN4node21GetCurrentEnvironmentEN2v85LocalINS0_7ContextEEE");

static unsigned char *flag;

/** Node-API reads the flag, and nothing else of the environment, before it checks an argument (`NAPI_PREAMBLE` in src/js_native_api_v8.h). */
static bool is_on(napi_env env) { return napi_throw(env, NULL) == napi_invalid_arg; }

bool find_callback_flag(napi_env env) {
  unsigned char *environment = node_environment(v8_current_context(v8_current_isolate()));
  if (!environment || !is_on(env)) return refuse("the program is ending");
  const unsigned char *end = environment + malloc_usable_size(environment);
  for (flag = environment; flag < end; flag++) {
    if (*flag != 1) continue;
    allow_callbacks(false);
    bool is_found = !is_on(env);
    allow_callbacks(true);
    if (is_found) return true;
  }
  return refuse("Node's environment has no flag for its callbacks");
}

void allow_callbacks(bool on) { *flag = on; }
