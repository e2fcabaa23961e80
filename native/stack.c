// A worker starts in the middle of the caller's program. This takes it out of there, with no `catch` or `finally` run.
#include "forkoff.h"

#include <stdlib.h>
#include <unistd.h>

void v8_terminate(void *isolate) __asm__("_ZN2v87Isolate18TerminateExecutionEv");
void v8_cancel_termination(void *isolate) __asm__("_ZN2v87Isolate24CancelTerminateExecutionEv");
void v8_run_microtasks(void *isolate) __asm__("_ZN2v87Isolate26PerformMicrotaskCheckpointEv");
void v8_add_microtask(void *isolate, napi_value function) __asm__("_ZN2v87Isolate16EnqueueMicrotaskENS_5LocalINS_8FunctionEEE");
void v8_add_call_hook(void *isolate, void (*hook)(void *)) __asm__("_ZN2v87Isolate28AddBeforeCallEnteredCallbackEPFvPS0_E");
void v8_remove_call_hook(void *isolate, void (*hook)(void *)) __asm__("_ZN2v87Isolate31RemoveBeforeCallEnteredCallbackEPFvPS0_E");

/** Native code that calls again for as long as it fails would never let the worker start. Few deliveries may take any time. */
enum { MOST_MS = 1000, FEW_DELIVERIES = 10000 };

static struct {
  napi_env env;
  napi_ref main;
  /** How many deliveries have been ended: in all, and by the last turn of the event loop. */
  long ended;
  long ended_before;
  double deadline;
  pid_t pid;
} worker;

/** V8 empties its queue of microtasks when a run of them is terminated (src/execution/microtask-queue.cc). */
static void drop_microtasks(void *isolate) {
  napi_value ignored;
  v8_terminate(isolate);
  v8_run_microtasks(isolate);
  v8_cancel_termination(isolate);
  napi_get_and_clear_last_exception(worker.env, &ignored);
}

static void count_delivery(void) {
  if (++worker.ended > FEW_DELIVERIES && now_ms() > worker.deadline) _exit(BROKEN_COPY);
}

/** V8's tasks and native packages still deliver what they had for the caller. Each such call is ended before its first step. */
static void end_call(void *isolate) {
  count_delivery();
  v8_terminate(isolate);
}

static void free_handle(uv_handle_t *handle) { free(handle); }

/** A port gives one message in each turn, and wakes itself again. V8 may refuse that call before any hook sees it. */
static void look_for_waking(uv_handle_t *handle, void *is_quiet) {
  if (handle->type == UV_ASYNC && !uv_is_closing(handle) && ((uv_async_t *)handle)->pending) *(bool *)is_quiet = false;
}

// On Node 20 and 22, V8's `FinalizationRegistryCleanupTask` posts itself again for as long as its call is terminated. It gives
// up only in an isolate that is terminating already, as a terminated microtask leaves it.
static void stay_terminated(void *isolate) {
  napi_handle_scope scope;
  napi_value main;
  if (napi_open_handle_scope(worker.env, &scope) != napi_ok || napi_get_reference_value(worker.env, worker.main, &main) != napi_ok)
    _exit(BROKEN_COPY);
  v8_add_microtask(isolate, main);
  v8_terminate(isolate);
  v8_run_microtasks(isolate);
  napi_close_handle_scope(worker.env, scope);
}

static void start_when_quiet(uv_idle_t *idle) {
  bool is_quiet = worker.ended == worker.ended_before;
  uv_walk(idle->loop, look_for_waking, &is_quiet);
  void *isolate = v8_current_isolate();
  if (!is_quiet) {
    count_delivery();
    stay_terminated(isolate);
    worker.ended_before = worker.ended;
    return;
  }
  napi_env env = worker.env;
  napi_handle_scope scope;
  napi_value main;
  napi_value global;
  pid_t pid = worker.pid;
  forget_requests(idle->loop);
  uv_close((uv_handle_t *)idle, free_handle);
  v8_remove_call_hook(isolate, end_call);
  allow_callbacks(true);
  if (napi_open_handle_scope(env, &scope) != napi_ok) _exit(BROKEN_COPY);
  drop_microtasks(isolate);
  bool has_run = napi_get_reference_value(env, worker.main, &main) == napi_ok && napi_get_global(env, &global) == napi_ok &&
                 napi_make_callback(env, NULL, global, main, 0, NULL, NULL) == napi_ok;
  // If `main` has forked in its turn, the stack of that copy is dropped through here.
  if (!has_run && getpid() == pid) _exit(BROKEN_COPY);
  napi_close_handle_scope(env, scope);
}

/** Node's own way out would run the caller's clean-up: closing its databases, resetting its terminal. */
static void leave_at_once(void *unused) {
  (void)unused;
  _exit(BROKEN_COPY);
}

bool unwind_stack(napi_env env, napi_value main) {
  void *isolate = v8_current_isolate();
  uv_loop_t *loop = NULL;
  bool is_first = worker.env == NULL;
  worker.env = env;
  worker.pid = getpid();
  worker.deadline = now_ms() + MOST_MS;
  worker.ended = 0;
  worker.ended_before = -1;
  if (napi_get_uv_event_loop(env, &loop) != napi_ok || napi_create_reference(env, main, 1, &worker.main) != napi_ok ||
      (is_first && napi_add_env_cleanup_hook(env, leave_at_once, NULL) != napi_ok))
    return refuse("Node-API failed");
  uv_idle_t *idle = malloc(sizeof *idle);
  if (!idle) return fail("malloc");
  // Neither can fail.
  uv_idle_init(loop, idle);
  uv_idle_start(idle, start_when_quiet);
  drop_microtasks(isolate);
  allow_callbacks(false);
  v8_add_call_hook(isolate, end_call);
  v8_terminate(isolate);
  return true;
}
