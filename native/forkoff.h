// What the files of the add-on offer each other. docs/architecture.md says how a fork goes.
#ifndef FORKOFF_H
#define FORKOFF_H

#include <node_api.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <sys/types.h>
#include <uv.h>

// ---- support.c

/** Why the last step failed. */
const char *last_failure(void);
/** Notes why a step failed, and gives false. */
bool refuse(const char *why);
/** As `refuse`, for a system call that has set `errno`. */
bool fail(const char *call);

/** A list that grows. Each has elements of one type. */
struct list {
  void *items;
  size_t count;
  size_t capacity;
};
/** Gives a new element, zeroed; NULL if there is no memory for it. */
void *list_add(struct list *list, size_t size);
void list_free(struct list *list);

/** Calls `visit` with each line of a file, until that gives false. */
bool each_line(const char *path, bool (*visit)(const char *line, void *data), void *data);
/** Calls `visit` with each number that names an entry of a folder, until that gives false. `own` is the folder's descriptor. */
bool each_number(const char *path, bool (*visit)(int number, int own, void *data), void *data);
double now_ms(void);

// ---- threads.c

bool check_threads(void);
/** Stops every other thread where it sleeps. At most `isolates` of them may be running JavaScript. */
bool stop_threads(int isolates, int limit_ms);
void release_threads(void);
/** `fork` with none of glibc's handlers. With `as_sibling`, the new process is a child of this one's parent. */
pid_t clone_process(bool as_sibling);
/** In a copy: starts the stopped threads again. */
bool restart_threads(void);

// ---- memory.c

/** Lets a copy have the memory that V8 keeps from children. `restore_memory` must follow, even if it fails. */
bool offer_memory(void);
void restore_memory(void);
/** In a copy: stops sharing the rings of io_uring. */
bool detach_rings(void);

// ---- descriptors.c

enum standing { NOT_CALLERS, CALLERS_CONNECTION, CALLERS_FILE };
enum stdio { STDIO_INHERIT, STDIO_IGNORE, STDIO_PIPE };

/** Lists what is open, but for `kept`. The list that this process came with is put back by `forget_descriptors`. */
bool list_descriptors(int kept);
void forget_descriptors(void);
/** In a copy: puts a descriptor of its own in the place of each. */
bool renew_descriptors(void);
/** `pipes` are stdin and stdout, for STDIO_PIPE. */
bool set_stdio(enum stdio stdio, const int *pipes);
enum standing standing_of(int fd);

// ---- loop.c

bool check_loop(uv_loop_t *loop);
/** In a copy: nothing that the caller began goes on, or keeps the loop alive. */
bool silence_loop(uv_loop_t *loop);
/** Call it once the events that libuv had collected are over. */
void forget_requests(uv_loop_t *loop);

// ---- callbacks.c

/** Tries each byte that might be the flag, so call it only where no other thread runs. */
bool find_callback_flag(napi_env env);
void allow_callbacks(bool on);

// ---- stack.c

/** Drops the JavaScript stack once it is returned to, and calls `main` from the event loop. */
bool unwind_stack(napi_env env, napi_value main);

// ---- random.c

/** Finds the state of `Math.random` by the number that it has just given, and with `renews` seeds it anew. */
bool find_random(double drawn, bool renews);

// ---- orphan.c

/** When the caller ends, a busy worker runs the shell's script, and dies. It takes over the script's memory. */
bool end_with_caller(char *script);
void set_busy(bool on);

// ---- template.c

/** A worker's descriptors: frames go down the first, and up the second. */
enum { DOWN, UP, PIPED_IN, PIPED_OUT, MOST_ENDS };
struct process {
  /** 0 in the worker itself. */
  pid_t pid;
  int ends[MOST_ENDS];
};
/** Returns once in the caller, where `ends[0]` leads to the template, and once more in each worker. */
bool fork_template(napi_env env, uv_loop_t *loop, int isolates, int limit_ms, struct process *made);
bool start_worker(int control, enum stdio stdio, struct process *made);
/** Waits until a worker has sent something, and leaves that to be read. */
bool await_worker(int up);

/** The status of a worker that could not be made whole. */
enum { BROKEN_COPY = 70 };

// ---- V8's public methods, by their linker names, so that one build serves every Node. (include/v8-isolate.h)
// One that a Node lacks makes loading the add-on fail, since it is linked with `-z now`.

void *v8_current_isolate(void) __asm__("_ZN2v87Isolate13TryGetCurrentEv");
uintptr_t *v8_current_context(void *isolate) __asm__("_ZN2v87Isolate17GetCurrentContextEv");

#endif
