// What JavaScript can call. src/fork/addon.ts has the types, and says what each does.
#include "forkoff.h"

#include <errno.h>
#include <stdlib.h>
#include <sys/wait.h>
#include <unistd.h>

enum { MOST_ARGUMENTS = 2 };

struct call {
  napi_value values[MOST_ARGUMENTS];
  double numbers[MOST_ARGUMENTS];
  uv_loop_t *loop;
};

/** An argument that is no number counts as 0. */
static bool read_call(napi_env env, napi_callback_info info, struct call *call) {
  size_t count = MOST_ARGUMENTS;
  if (napi_get_cb_info(env, info, &count, call->values, NULL, NULL) != napi_ok || napi_get_uv_event_loop(env, &call->loop) != napi_ok)
    return refuse("Node-API failed");
  for (int at = 0; at < MOST_ARGUMENTS; at++)
    if (napi_get_value_double(env, call->values[at], &call->numbers[at]) != napi_ok) call->numbers[at] = 0;
  return true;
}

/** Gives nothing, and throws the last failure unless `is_well`. */
static napi_value outcome(napi_env env, bool is_well) {
  if (!is_well) napi_throw_error(env, errno ? uv_err_name(-errno) : NULL, last_failure());
  return NULL;
}

static napi_value number(napi_env env, int value) {
  napi_value result = NULL;
  return napi_create_int32(env, value, &result) == napi_ok ? result : outcome(env, refuse("Node-API failed"));
}

static napi_value process_list(napi_env env, const struct process *process) {
  napi_value list = NULL;
  bool is_well = napi_create_array(env, &list) == napi_ok;
  for (unsigned at = 0; is_well && at <= MOST_ENDS; at++)
    is_well = napi_set_element(env, list, at, number(env, at == 0 ? process->pid : process->ends[at - 1])) == napi_ok;
  return is_well ? list : outcome(env, refuse("Node-API failed"));
}

static napi_value js_check(napi_env env, napi_callback_info info) {
  struct call call;
  return outcome(env, read_call(env, info, &call) && check_threads() && check_loop(call.loop));
}

static napi_value js_find_random(napi_env env, napi_callback_info info) {
  struct call call;
  return outcome(env, read_call(env, info, &call) && find_random(call.numbers[0], call.numbers[1] != 0));
}

static napi_value js_fork(napi_env env, napi_callback_info info) {
  struct call call;
  struct process made = {0};
  bool is_made = read_call(env, info, &call) && fork_template(env, call.loop, (int)call.numbers[0], (int)call.numbers[1], &made);
  return is_made ? process_list(env, &made) : outcome(env, false);
}

static napi_value js_start_worker(napi_env env, napi_callback_info info) {
  struct call call;
  struct process made = {0};
  bool is_made = read_call(env, info, &call) && start_worker((int)call.numbers[0], (enum stdio)call.numbers[1], &made);
  return is_made ? process_list(env, &made) : outcome(env, false);
}

static napi_value js_await_worker(napi_env env, napi_callback_info info) {
  struct call call;
  return outcome(env, read_call(env, info, &call) && await_worker((int)call.numbers[0]));
}

static napi_value js_unwind(napi_env env, napi_callback_info info) {
  struct call call;
  return outcome(env, read_call(env, info, &call) && unwind_stack(env, call.values[0]));
}

static napi_value js_standing_of(napi_env env, napi_callback_info info) {
  struct call call;
  return read_call(env, info, &call) ? number(env, (int)standing_of((int)call.numbers[0])) : outcome(env, false);
}

static napi_value js_reap(napi_env env, napi_callback_info info) {
  struct call call;
  int status = 0;
  if (!read_call(env, info, &call)) return outcome(env, false);
  pid_t pid = waitpid((pid_t)call.numbers[0], &status, WNOHANG);
  if (pid < 0) return outcome(env, fail("waitpid"));
  return pid == 0 ? NULL : number(env, WIFSIGNALED(status) ? -WTERMSIG(status) : WEXITSTATUS(status));
}

static napi_value js_end_with_caller(napi_env env, napi_callback_info info) {
  struct call call;
  size_t length = 0;
  if (!read_call(env, info, &call) || napi_get_value_string_utf8(env, call.values[0], NULL, 0, &length) != napi_ok)
    return outcome(env, refuse("Node-API failed"));
  char *script = malloc(length + 1);
  if (!script) return outcome(env, fail("malloc"));
  // It has just measured the same string.
  napi_get_value_string_utf8(env, call.values[0], script, length + 1, NULL);
  return outcome(env, end_with_caller(script));
}

static napi_value js_set_busy(napi_env env, napi_callback_info info) {
  struct call call;
  bool is_read = read_call(env, info, &call);
  if (is_read) set_busy(call.numbers[0] != 0);
  return outcome(env, is_read);
}

static napi_value js_has_work(napi_env env, napi_callback_info info) {
  uv_loop_t *loop = NULL;
  (void)info;
  return number(env, napi_get_uv_event_loop(env, &loop) == napi_ok && uv_loop_alive(loop));
}

static napi_value js_has_requests(napi_env env, napi_callback_info info) {
  struct call call;
  return read_call(env, info, &call) ? number(env, call.loop->active_reqs.count > 0) : outcome(env, false);
}

static napi_value js_pid(napi_env env, napi_callback_info info) {
  (void)info;
  return number(env, getpid());
}

static napi_value js_exit(napi_env env, napi_callback_info info) {
  struct call call;
  _exit(read_call(env, info, &call) ? (int)call.numbers[0] : BROKEN_COPY);
}

NAPI_MODULE_INIT() {
  const napi_property_descriptor methods[] = {
      {.utf8name = "check", .method = js_check},
      {.utf8name = "findRandom", .method = js_find_random},
      {.utf8name = "fork", .method = js_fork},
      {.utf8name = "startWorker", .method = js_start_worker},
      {.utf8name = "awaitWorker", .method = js_await_worker},
      {.utf8name = "unwind", .method = js_unwind},
      {.utf8name = "standingOf", .method = js_standing_of},
      {.utf8name = "reap", .method = js_reap},
      {.utf8name = "endWithCaller", .method = js_end_with_caller},
      {.utf8name = "setBusy", .method = js_set_busy},
      {.utf8name = "hasWork", .method = js_has_work},
      {.utf8name = "hasRequests", .method = js_has_requests},
      {.utf8name = "pid", .method = js_pid},
      {.utf8name = "exit", .method = js_exit},
  };
  return napi_define_properties(env, exports, sizeof methods / sizeof *methods, methods) == napi_ok ? exports : NULL;
}
